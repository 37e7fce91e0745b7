"""From bytes on any transport to chunks in the backend."""
