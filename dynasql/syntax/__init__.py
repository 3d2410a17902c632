"""Text to an immutable rule tree with source places, and back."""
