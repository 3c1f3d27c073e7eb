"""Searches, experiments and tuning on Ray."""
