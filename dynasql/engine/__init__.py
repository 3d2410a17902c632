"""Compiles a ruleset, and runs its plans on batches of examples."""
