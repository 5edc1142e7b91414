"""The scenarios in which a link fails."""
