"""Data at rest, in DuckDB. The only package that imports it."""
