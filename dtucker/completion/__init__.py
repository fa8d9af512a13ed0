"""Fitting a Tucker model to observed entries, and using it."""
