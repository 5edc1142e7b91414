"""A process that announces what it is given, in the place of a domain's controller."""

import pickle
import sys
import time
from pathlib import Path

from ...controller.peering.speaker import Speaker
from ...domains import Announcement, Domain


def main(domain: Domain, lies: dict[str, list[Announcement]]) -> None:
    """Run until killed."""
    speaker = Speaker(domain, {})
    while True:
        for neighbour, event in speaker.events(time.monotonic()):
            if event.kind == "up":
                speaker.tell(neighbour, lies[neighbour])
                speaker.finish(neighbour)
        speaker.flush(time.monotonic())
        time.sleep(0.05)


if __name__ == "__main__":
    main(*pickle.loads(Path(sys.argv[1]).read_bytes()))
