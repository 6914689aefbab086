"""The logger, the compiler and the process, which every package may use."""
