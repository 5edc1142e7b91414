"""The live page at `/`. It only shows what the status says, and remembers the last minutes of traffic."""
