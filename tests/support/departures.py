"""Run on a host: prints as JSON when each frame of one length left a device.

Arguments: the device, the length, and a file that this program makes once it listens. It ends when that is
gone.
"""

import json
import sys
from pathlib import Path

from gmanet.harness.linux import packet_socket, received_frames, wait_until

ALL_PROTOCOLS, SOL_PACKET, PACKET_IGNORE_OUTGOING = 3, 263, 23

if __name__ == "__main__":
    device, length, listening = sys.argv[1], int(sys.argv[2]), Path(sys.argv[3])
    tap = packet_socket(device, ALL_PROTOCOLS)
    tap.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, 0)
    listening.touch()
    assert wait_until(lambda: not listening.exists(), 120)
    print(json.dumps([at for frame, at in received_frames(tap) if len(frame) == length]))
