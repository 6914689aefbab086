"""The benchmarks. `python -m benchmarks --list` names them, and docs/benchmarks.md has figures."""
