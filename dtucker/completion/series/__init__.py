"""The different series that one mode may hold: their units, their stray values and their possible values."""
