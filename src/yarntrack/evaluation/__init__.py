"""How good the tracks are."""
