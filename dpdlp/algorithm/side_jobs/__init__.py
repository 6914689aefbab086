"""What the main loop does between its steps. Each job owns its state."""
