"""Kernels for a ground graph, in which each item is a node and each rule instance is listed."""
