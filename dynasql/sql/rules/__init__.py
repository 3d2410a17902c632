"""The statements that compute relations from rules."""
