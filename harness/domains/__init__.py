"""A lab of independent domains: what they should arrive at, and the speaker of one that lies."""
