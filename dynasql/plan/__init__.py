"""Rules to a small tree of steps."""
