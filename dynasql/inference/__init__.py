"""What can be asked of a program and its data, each as rules for the engine."""
