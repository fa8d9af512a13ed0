"""Where the known cells lie: a cell's neighbors, the modes whose order means something, and the empty lines."""
