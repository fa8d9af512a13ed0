"""Tucker and CP values and their algebra, in NumPy and SciPy alone."""
