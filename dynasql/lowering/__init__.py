"""The whole language, written out as rules over numbers that run bottom-up."""
