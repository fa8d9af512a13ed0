"""Results in the user's own layout and format."""
