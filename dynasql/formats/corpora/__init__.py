"""Sentences, with any annotation."""
