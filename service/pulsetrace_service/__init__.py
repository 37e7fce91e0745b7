"""The service and the command line. It has no Python API: use its commands, routes and topics."""
