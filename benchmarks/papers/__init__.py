"""The experiments of the five papers, repeated over many seeds."""
