"""The steps of `build_network`: filling in defaults, binding policies to interfaces, and the checks."""
