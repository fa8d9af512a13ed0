"""This checkout beside release 1."""
