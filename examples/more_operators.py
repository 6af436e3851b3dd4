"""Beyond the paper: the same 16 APs and 8 UEs, shared out among two, three and four operators.

The more operators, the fewer APs each has, and the harder it is to serve a fixed set of UEs.
"""

import cfenv
from cfenv.baselines import reproduce

if __name__ == "__main__":
    print("Operators  SE   Feasible, fixed  Feasible, flexible  Saving in total power")
    for operators in (2, 3, 4):
        config = cfenv.Config(operators=operators)
        points = reproduce(config=config, se=[0.5, 1], drops=20, progress=False)
        for fixed, flexible in zip(points[::2], points[1::2], strict=True):
            saving = flexible.mean["total_saving_w"]
            print(
                f"{operators:9}  {fixed.se:3}  {fixed.feasible.value:15.0%}  "
                f"{flexible.feasible.value:18.0%}  "
                f"{saving.value:4.0f} W ({saving.low:.0f} to {saving.high:.0f})"
            )
