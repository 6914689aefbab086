"""The user's problem: in memory or behind a `Source`, with its names and its changes."""

from dpdlp.problem.in_memory import Problem

__all__ = ["Problem"]
