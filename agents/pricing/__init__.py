"""A policy for timelines: a network names prices, and the slot solver does the rest."""
