"""The voices service: a client of fusion and the edges that serves each voice live."""
