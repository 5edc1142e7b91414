"""The `gmanet` program, which is also `python -m gmanet.cli`."""

from .stopping import end_at_once_on_interrupt


def run() -> None:
    """Run the command that the arguments name."""
    end_at_once_on_interrupt()
    from .main import main

    main(prog_name="gmanet")


if __name__ == "__main__":
    run()
