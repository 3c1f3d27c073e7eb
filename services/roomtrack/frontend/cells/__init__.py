"""The default front end: where the sound in each time-frequency cell seems to come from."""
