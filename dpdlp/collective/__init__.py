"""How the ranks of one solve talk: not at all, through Dask's comms, or through NCCL."""
