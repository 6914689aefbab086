"""Change a problem a little, and solve it again from the last solution."""

import dpdlp

yesterday = dpdlp.solve(None, dpdlp.models.pagerank(10_000, damping=0.99))

problem = dpdlp.models.pagerank(10_000, damping=0.989)
for label, start in (("cold", None), ("warm", yesterday)):
    result = dpdlp.solve(None, problem, warm_start=start)
    print(f"{label}: {result.status} after {result.iterations} iterations")
