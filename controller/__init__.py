"""The Ryu application that keeps switches in line with a network file."""
