"""Motion models, filters and identity."""
