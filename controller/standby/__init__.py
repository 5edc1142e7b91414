"""Several controllers on the same switches: which of them leads, and what the others do."""
