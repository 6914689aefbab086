"""The default method, `auto`: Halpern's steps in epochs, each on a working set."""
