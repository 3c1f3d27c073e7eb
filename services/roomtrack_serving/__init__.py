"""What the edge, fusion and the simulator share: listening, access, clocks and stopping."""
