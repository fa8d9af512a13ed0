"""Filling a table or a cube: which gaps to fill, whether the model suits the source, and what to say of it."""
