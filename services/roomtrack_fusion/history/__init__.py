"""The past, in SQLite: rows, events, turns and the people known."""
