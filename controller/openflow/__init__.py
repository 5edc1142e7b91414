"""Talking OpenFlow: bytes on the wire, connections, TLS, and the framework underneath."""
