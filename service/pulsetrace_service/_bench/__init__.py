"""A load generator that is cheap enough to share its cores with the service."""
