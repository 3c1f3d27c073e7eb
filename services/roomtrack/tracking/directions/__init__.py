"""Talkers as classes of a mixture over azimuth (Janssen 2018)."""
