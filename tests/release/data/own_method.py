def strongest(problem):
    gain = problem.network.gain_over_noise_db
    return gain == gain.max(axis=1, keepdims=True)
