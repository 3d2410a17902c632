"""Compiled loops over arrays. They do arithmetic and ordering, and know no rules.

Every module here imports numba, which is slow to load, so import them only for work that repays it.
"""
