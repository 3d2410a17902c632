"""One example's chart as a page to explore in a browser."""
