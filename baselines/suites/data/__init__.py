"""Each suite's networks (.npz) and plans (.json). A released version never changes."""
