"""`python -m gmanet.cli` is `gmanet`."""

from .main import main

main(prog_name="gmanet")
