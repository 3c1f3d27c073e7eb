"""The service beside each array."""
