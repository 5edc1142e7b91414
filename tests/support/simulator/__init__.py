"""The real supervisor among simulated switches, in virtual time. The same events always give the same run.

`switch` is one OpenFlow switch with its cache, `world` the cables and the clock, `oracle` what must hold,
and `scripts` writes events as text, makes them up at random, and shrinks a run that fails.
"""

from .packets import address, between, mac, packet
from .world import TIMING, Simulator, installed, status_of

__all__ = ["TIMING", "Simulator", "address", "between", "installed", "mac", "packet", "status_of"]
