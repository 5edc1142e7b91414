"""The scenarios of `verify`."""
