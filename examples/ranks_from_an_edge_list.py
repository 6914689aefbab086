"""Rank the pages in a file of links: `python ranks_from_an_edge_list.py [FILE]`."""

import sys
import tempfile
from pathlib import Path

import dpdlp

LINKS = """source,target
home,docs
home,blog
blog,docs
blog,home
docs,home
docs,download
about,home
"""

with tempfile.TemporaryDirectory() as folder:
    sample = Path(folder, "links.csv")
    sample.write_text(LINKS)
    problem = dpdlp.models.pagerank_from_edges(sys.argv[1] if len(sys.argv) > 1 else sample)

result = dpdlp.solve(None, problem, tol=1e-8)
print(result.status)
ranks = dict(zip(problem.column_names, result.x, strict=True))
ranks.pop("(dangling_share)", None)  # a helper column, where some page has no links
for page in sorted(ranks, key=ranks.get, reverse=True)[:10]:
    print(f"{page:<12} {ranks[page]:.4f}")
