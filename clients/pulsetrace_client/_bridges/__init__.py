"""Bridges from devices to a publisher."""
