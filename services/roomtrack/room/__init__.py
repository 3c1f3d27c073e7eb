"""The room file, array models and geometry."""
