"""Solving a ground graph: SQL lists the rules' instances, and a kernel computes the values.

Apart from `choosing`, these modules load numba.
"""
