"""Facts about a program: safety, types, strata, bounds, ranks and sizes."""
