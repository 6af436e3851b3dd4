"""The optimum against the target SE: the paper's figures."""
