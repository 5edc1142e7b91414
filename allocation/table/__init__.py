"""A plan's paths as columns of numbers. All but `planned`, `path_tuple` and `meters` load numpy."""
