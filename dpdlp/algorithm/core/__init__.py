"""What every method is made of: the problem, its scaling, a run, and the shared rules."""
