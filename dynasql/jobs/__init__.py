"""Work on a corpus of any size, as shards that each run in a DuckDB of their own."""
