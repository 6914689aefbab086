"""Files: MPS, the store, solutions and checkpoints."""
