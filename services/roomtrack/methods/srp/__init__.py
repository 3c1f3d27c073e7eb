"""What the methods of Hughes, and of Lehmann and Johansson, have in common."""
