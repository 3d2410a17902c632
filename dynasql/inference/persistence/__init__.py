"""Saved charts."""
