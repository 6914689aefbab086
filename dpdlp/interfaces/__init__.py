"""dpdlp inside modelling tools. Each module imports its own tool, and nothing else does."""
