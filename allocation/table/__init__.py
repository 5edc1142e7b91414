"""A plan's paths as columns of numbers. Only `planned` can be imported without loading numpy."""
