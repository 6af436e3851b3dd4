"""This project's own baselines. cfenv's are `cfenv.baselines`."""


def strongest_ap(problem):
    """One link for each UE."""
    gain = problem.network.gain_over_noise_db
    return gain == gain.max(axis=1, keepdims=True)
