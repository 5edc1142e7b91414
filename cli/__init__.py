"""The `gmanet` command: arguments in, tables or JSON out."""
