"""A gateway: the service's routes, with JetStream and its workers behind them."""

from pulsetrace_service._cluster.gateway.backend import ClusterBackend

__all__ = ["ClusterBackend"]
