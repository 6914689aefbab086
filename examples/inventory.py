"""Plan production against uncertain demand, at the least worst-case cost."""

import dpdlp

PERIODS, FACTORIES = 12, 3

result = dpdlp.solve(None, dpdlp.models.inventory(PERIODS, FACTORIES), tol=1e-4)
print(result)
print(f"worst-case cost: {result.objective:,.0f}")
# The first period's rules have no earlier demand to depend on.
for factory, amount in enumerate(result.x[:FACTORIES]):
    print(f"factory {factory} makes {amount:,.0f} in the first period")
