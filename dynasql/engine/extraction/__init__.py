"""Taking derivations from a finished batch."""
