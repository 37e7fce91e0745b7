"""The backend of a single machine: worker processes, and one SQLite store."""

from pulsetrace_service._beds.local.backend import LocalBackend

__all__ = ["LocalBackend"]
