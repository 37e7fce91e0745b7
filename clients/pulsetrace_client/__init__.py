"""Publish samples to a Pulsetrace service and read its updates."""
