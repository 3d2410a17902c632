"""Rules to rules, one pass to a file. `pipeline` holds their order."""
