"""From a user's graph to the rows of its PageRank LP, in one process or on a cluster."""
