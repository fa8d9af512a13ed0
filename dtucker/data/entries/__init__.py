"""Entries by position: in memory, in shards, in a store, and split."""
