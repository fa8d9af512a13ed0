"""Observed entries: readers, labels and time bins, shards and the Zarr store."""
