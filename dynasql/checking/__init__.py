"""Tests of a user's program, and of the engine on it, that need no known answers."""
