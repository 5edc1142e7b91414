"""Where the paths of a table go: at first, after a reload, and while links are down or drained."""
