"""Checking a model against entries: its errors by series, whether to trust it, and what it least expects."""
