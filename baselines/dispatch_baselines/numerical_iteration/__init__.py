"""Policy iteration from any policy, where no formula gives the value function.

`rounds` is the loop. Each round finds a policy's values, either `on_grid` or `by_simulation`, and
takes the policy that is greedy for them. `policy` is the result, and its saved form.
"""
