"""What a person can do to a project's work. Each function gives an `Edit`, to be undone."""
