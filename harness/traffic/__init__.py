"""Test traffic: what to send, and sending and counting it."""
