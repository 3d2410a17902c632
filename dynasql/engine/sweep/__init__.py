"""Running a sweep: SQL joins the cells and the labels, and kernels add up their product.

Apart from `refusals`, these modules load numba.
"""
