"""How the ranks of one solve talk: not at all, through sockets, or through NCCL."""
