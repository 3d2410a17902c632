"""Fragment grammars and adaptor grammars, by Metropolis-Hastings over parses from the engine."""
