"""The Dask back end. Importing it imports distributed."""
