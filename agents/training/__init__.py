"""Training: the task, the recipes, the algorithms, and runs that resume from a checkpoint."""
