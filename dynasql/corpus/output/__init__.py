"""A job's records and its output."""
