"""What the viewer shows and edits, with no Qt in it."""
