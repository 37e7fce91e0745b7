"""The SQLite store in a data folder."""
