"""Fitting events: alternating least squares over all cells, at a cost that follows the entries."""
