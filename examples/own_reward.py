"""Fine-tune the shipped agent on a reward of your own: the total power, not the maximum."""

import cfenv
from cfenv import agents

STEPS = 4_096  # Enough to show that it runs. A change of habit takes a few hundred thousand.


def least_total_power(plan: cfenv.Evaluation) -> float:
    """At most 1 while the plan is infeasible, and above 1 once it is feasible."""
    if not plan.feasible:
        return 1 - plan.violation
    return 1 + 400 / plan.total_power_w


if __name__ == "__main__":
    shipped = agents.load()
    tuned = agents.train(
        "runs/total-power",
        init=shipped,
        reward=least_total_power,
        steps=STEPS,
        validation=10,
        options={"n_envs": 32},
    )
    problem = cfenv.Problem(cfenv.generate(seed=7), se=1.5)
    for name, agent in (("shipped", shipped), ("tuned", tuned)):
        result = agent.solve(problem)
        print(name, result.status, "with a total power of", result.total_power_w, "W")
