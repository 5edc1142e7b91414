"""A Linux host that marks its traffic, and paces it to the meters of its paths."""
