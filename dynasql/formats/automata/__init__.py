"""Transducers and lattices."""
