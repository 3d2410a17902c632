"""dynasql beside other programs. docs/performance.md has the results and the method."""
