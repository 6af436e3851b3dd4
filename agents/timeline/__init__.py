"""What agents need on timelines, beyond what they have for a snapshot."""
