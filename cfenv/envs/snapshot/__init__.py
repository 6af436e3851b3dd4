"""What the environments of a snapshot do in a step: one network, one plan."""
