"""The driver loop, and the ranks that it steers in this process or on Dask workers."""
