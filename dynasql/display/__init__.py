"""Showing things to people: progress, HTML and pictures. It knows nothing of programs."""
