"""A worker: computes its share of the partitions."""
