"""The environments for networks over time."""
