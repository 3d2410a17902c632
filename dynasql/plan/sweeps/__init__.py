"""A region to the joins of its cells and of its labels, and to the steps that sweep it."""
