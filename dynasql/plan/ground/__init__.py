"""A recursion as a ground graph: the joins that list its instances, and when to use them."""
