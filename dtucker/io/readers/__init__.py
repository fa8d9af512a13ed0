"""From bytes to cells or arrays, with a file for each format."""
