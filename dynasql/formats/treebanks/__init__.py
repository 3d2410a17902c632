"""Grammars that are read off trees."""
