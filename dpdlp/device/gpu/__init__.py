"""The GPU device. Nothing here imports CuPy until a GPU is probed or opened."""
