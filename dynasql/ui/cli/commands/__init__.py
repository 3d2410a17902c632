"""Each command is a module with `HELP`, `EXAMPLES`, `add_options` and `run`."""
