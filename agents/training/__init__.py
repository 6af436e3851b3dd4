"""Training: recipes, imitation, validation, and runs that resume."""
