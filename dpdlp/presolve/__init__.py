"""Presolve and crossover. HiGHS proposes points, and only our own test gives a verdict."""
