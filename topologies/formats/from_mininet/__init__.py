"""Networks that were written for Mininet: scripts, its own topologies, and MiniEdit's files."""
