"""A suite is a function that takes a `Bench` and gives it tables."""
