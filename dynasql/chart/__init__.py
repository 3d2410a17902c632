"""What users hold: programs, and the charts that running them gives."""
