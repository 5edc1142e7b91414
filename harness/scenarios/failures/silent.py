"""`silent`: under full load, a link keeps its carrier and drops everything."""

from pathlib import Path

from ....devices.checks.bfd import Bfd
from ...lab import Lab
from ..disruption import ROUND_TIMEOUT_S
from ..scenario import NothingToTest, Round, disruptive
from .failover import NO_WAY_ROUND, fail_over, link_with_backups

# For the one link, in a lab whose own BFD would take ten seconds. A stall that this does not sit out is
# twice what makes a run inconclusive anyway.
_QUICK = Bfd(50)


def run(lab: Lab, duration_s: float, pcap: Path | None = None) -> Round:
    """As `failover`, but only BFD can tell. Afterwards the link is mended."""
    named_s = lab.bfd_interval_s()
    if not (bfd := _QUICK if named_s is None else Bfd.every(named_s)):
        raise NothingToTest("BFD is turned off, so nothing would notice a silent link")
    if (index := link_with_backups(lab.plan())) is None:
        raise NothingToTest(NO_WAY_ROUND)
    lab.set_bfd_interval(index, bfd.interval_ms / 1000)
    failover = fail_over(lab, index, duration_s, pcap, detection_s=bfd.detection_s)
    lab.set_bfd_interval(index, None)
    lab.silence_link(index, silent=False)
    lab.wait_for_links(ROUND_TIMEOUT_S)
    return failover.evidence, failover.finding


SCENARIO = disruptive("silent", run)
