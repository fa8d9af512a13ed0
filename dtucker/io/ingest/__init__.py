"""Sorting entries into shards."""
