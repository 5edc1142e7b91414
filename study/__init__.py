"""The evaluation of the GMA paper: cover, and the sweep over random graphs."""
