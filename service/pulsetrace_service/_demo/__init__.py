"""Simulated beds, and the feeder that sends them to a service."""
