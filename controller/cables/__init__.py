"""Whether each cable leads where the network file says, and whether a link that is back carries frames."""
