"""One rank's part of the problem: its vectors, its blocks of the matrix, and its halo."""
