"""Runs plans on DuckDB. The only package that executes SQL."""
