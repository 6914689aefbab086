"""The LP format. `docs/reference/dialects.md` lists what is read and what is refused.

A chunk of text is split into `tokens`, and cut into sections at its `headers`. The `grammar` of
each section gives terms and bounds, which are the `parts` of the problem.
"""
