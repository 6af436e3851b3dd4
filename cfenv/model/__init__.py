"""The physics: Config → Network → Problem → Evaluation. Bracketed numbers cite the paper."""
