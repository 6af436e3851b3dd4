"""Score a heuristic of your own against the optimum, beside two of ours."""

import numpy as np

from cfenv.baselines import bench


def strongest_links(problem):
    """Give each UE its strongest AP, then add links for whoever still misses the target."""
    network = problem.network
    gain = network.gain_over_noise_db
    operator = network.ap_operator[gain.argmax(axis=1)]
    gain = np.where(network.ap_operator == operator[:, None], gain, -np.inf)
    links = np.zeros(gain.shape, dtype=bool)
    for next_best in np.argsort(-gain).T[: np.bincount(network.ap_operator).min()]:
        short = problem.evaluate(links).misses_target
        links[short, next_best[short]] = True
    return links


if __name__ == "__main__":
    methods = [strongest_links, "greedy", "local-search"]
    # Add out="results/mine" to keep the rows, the tables and the plot.
    print(bench(methods, "paper", scenario="flexible", se=[1, 2], first=10))
