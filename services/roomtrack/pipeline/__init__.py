"""Binding a method to a room, and pushing audio through it."""
