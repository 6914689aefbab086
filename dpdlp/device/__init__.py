"""Where a shard's arithmetic runs: Numba kernels on a CPU, or CUDA kernels on a GPU."""
