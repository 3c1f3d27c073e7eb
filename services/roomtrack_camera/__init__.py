"""A client of fusion that points cameras at whoever has the floor."""
