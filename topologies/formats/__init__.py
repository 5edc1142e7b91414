"""One file for each format that a network, a policy or a demand table can come in."""
