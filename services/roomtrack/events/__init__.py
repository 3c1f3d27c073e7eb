"""What rows amount to as they come: events, turns, and who has the floor."""
