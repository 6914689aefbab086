"""Choose an action for each customer, within volume and fairness limits."""

import dpdlp

CUSTOMERS, ACTIONS = 600, 5

result = dpdlp.solve(None, dpdlp.models.marketing(CUSTOMERS, actions=ACTIONS), tol=1e-4)
print(result)
probabilities = result.x.reshape(CUSTOMERS, ACTIONS)
for action, share in enumerate(probabilities.mean(axis=0)):
    print(f"action {action} goes to {share:.1%} of the customers")
