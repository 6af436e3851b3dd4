"""The set policy for SAC, at the module path that saved models name."""
