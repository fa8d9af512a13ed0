"""From cells to meaning: the header, numbers, dates, and which columns are keys and which are values."""
