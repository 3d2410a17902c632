"""Best derivations, samples, entropy and explanations."""
