"""Lehmann and Johansson 2007: a particle filter with voice activity."""
