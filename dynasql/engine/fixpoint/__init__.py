"""Computing relations in SQL: at once, by rank, or in a loop."""
