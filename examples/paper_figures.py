"""Redraw the paper's Fig. 1 and Fig. 2. It takes 35 drops a point; ten are quicker."""

from cfenv.baselines import reproduce

if __name__ == "__main__":
    points = reproduce("results/figures", drops=10)
    for point in points:
        power = point.mean["max_power_w"]
        print(
            f"SE {point.se:4}, {point.scenario:8}: {power.value:.0f} W "
            f"({power.low:.0f} to {power.high:.0f}), {point.feasible.value:.0%} feasible"
        )
    print("The figures and their tables are in results/figures")
