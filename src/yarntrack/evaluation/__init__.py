"""How good the tracks are, and what they say about the weave."""
