"""The statements that walk down a finished chart."""
