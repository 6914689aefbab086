"""The methods, written once for a shard. Nothing here knows of Dask, files or devices."""
