"""From stored relations to DataFrames, rows and files."""
