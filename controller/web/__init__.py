"""The read-only HTTP pages: status, metrics, and a client for them."""
