"""From users' tables to staged ones, checked."""
