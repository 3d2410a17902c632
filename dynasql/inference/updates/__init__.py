"""Asserting and retracting facts."""
