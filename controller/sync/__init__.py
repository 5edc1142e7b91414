"""When each switch is read, and when it is sent changes."""
