"""A naive evaluator and random programs to run on it. It shares no code with dynasql."""
