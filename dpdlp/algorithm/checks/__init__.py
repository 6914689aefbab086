"""The stopping tests, and the certificates of problems that have no optimum."""
