"""The outside pass, and a program as a differentiable function."""
