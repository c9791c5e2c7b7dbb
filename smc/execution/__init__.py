"""Runs numbered batches on threads or on Dask, and returns them in order."""
