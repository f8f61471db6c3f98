"""A synthetic country of any size, with its true values and boundaries."""
