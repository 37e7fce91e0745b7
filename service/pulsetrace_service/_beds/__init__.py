"""The beds that a process computes."""
