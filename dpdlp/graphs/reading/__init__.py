"""Directed graphs, as lists of edges."""
