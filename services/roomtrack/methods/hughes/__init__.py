"""Hughes 2015: searches of the steered response power, with Kalman and GM-PHD filters."""
