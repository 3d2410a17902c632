"""Training: choosing the weights of a program's parameters to fit its examples."""
