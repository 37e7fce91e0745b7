"""Live updates, shared out to viewers that each read at their own pace."""
