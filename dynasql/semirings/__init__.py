"""Each way of combining values, as a small object that holds its SQL."""
