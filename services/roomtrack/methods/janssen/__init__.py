"""Janssen 2018: wrapped Gaussian mixtures of directions, and Madhu's reference."""
