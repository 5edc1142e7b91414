"""`./run long soak`: 300 seeded, overlapping faults under full load cost untouched paths no frame.

GMANET_SOAK_SEED and GMANET_SOAK_FAULTS choose another run, and GMANET_SOAK_FROM the episode to begin with.
"""

import os
import time
from collections import Counter
from dataclasses import replace

import pytest
from soak.injector import Injector
from soak.judge import judge
from soak.schedule import KINDS, Fault, episodes, touched

from gmanet import MachineError, load_network, open_lab
from gmanet.harness.audit import audit
from gmanet.harness.judging.objections import MIN_OFFERED_SHARE, label
from gmanet.harness.options import LabOptions
from gmanet.harness.results import slot
from gmanet.harness.scenarios.disruption import by_slot
from gmanet.harness.traffic.workload import Transfer, Workload

pytestmark = pytest.mark.lab

SEED = int(os.environ.get("GMANET_SOAK_SEED", 1))
FAULTS = int(os.environ.get("GMANET_SOAK_FAULTS", 300))
FROM = int(os.environ.get("GMANET_SOAK_FROM", 1))
# The controller's waits are shorter than its defaults, so that 25 episodes fit into ten minutes.
SYNC_INTERVAL_S = 2
OPTIONS = LabOptions(
    controller_args=("--hold-down", "1", "--sync-interval", str(SYNC_INTERVAL_S)), bfd_interval_s=0.3
)
FRAME_GAP_S = 0.25
RECOVERY_S = 30
LONGEST_EPISODE_S = 50


@pytest.fixture
def lab():
    with open_lab(load_network("ba:12,2").scaled(1e-5), OPTIONS) as opened:
        opened.use_standby(True)
        yield opened


def full_load(plan):
    """Every path at the rate of its meter, with a frame at least every `FRAME_GAP_S`."""
    transfers = []
    for path in by_slot(plan).values():
        frame_bytes = min(int(125 * path.meter_kbps * FRAME_GAP_S), plan.network.max_frame_bytes)
        transfers.append(Transfer(path, 1000 * path.meter_kbps, max_frame_bytes=frame_bytes))
    # With set times, the generator does not run on for a second episode's length to make up for its pauses.
    return [
        replace(stream, times_s=tuple(map(stream.due_s, range(stream.frames_in(LONGEST_EPISODE_S)))))
        for stream in Workload(tuple(transfers)).streams(plan, LONGEST_EPISODE_S)
    ]


def run_episode(lab, plan, streams, injector, faults):
    """Send while the faults come and go, until all is in sync and a little longer. Then judge."""
    may_lose = touched(plan, faults)
    lab.start_traffic(streams, LONGEST_EPISODE_S)
    injector.play(faults)
    # Until it has read each switch again, a controller cannot know of rules that were changed behind its
    # back.
    time.sleep(SYNC_INTERVAL_S + 0.5)
    try:
        lab.wait_for_links(RECOVERY_S)
    except MachineError as error:
        problems = [status and status["problems"] for status in lab.statuses()]
        pytest.fail(f"no recovery from {faults}: {problems}\n{error}")
    settled_at = time.time()
    time.sleep(3 * FRAME_GAP_S)
    measurement = lab.finish_traffic(stop=True)
    settled_s = settled_at - measurement.started_at
    return measurement, *judge(by_slot(plan).values(), may_lose, measurement, settled_s)


def test_planted_loss_is_noticed_on_an_untouched_path_and_afterwards(lab):
    plan, faults = lab.plan(), [Fault("cut", 0.2, 1, target=0)]
    may_lose, hosts = touched(plan, faults), plan.network.host_by_name
    victim = next(path for path in plan.paths if slot(path) not in may_lose)
    # Not gmanet's flow, so the controller leaves it there and reports all in sync.
    match = f"ip,nw_src={hosts[victim.src].address},nw_dst={hosts[victim.dst].address}"
    lab.ofctl(victim.switches[-1], "add-flow", f"priority=60000,{match},actions=drop")
    _, findings, _ = run_episode(lab, plan, full_load(plan), Injector(lab), faults)
    print(*findings, sep="\n")
    assert len(findings) == 2
    assert findings[0].startswith(f"{label(victim)} was untouched and lost")
    assert findings[1] == f"{label(victim)} did not deliver afterwards"


def test_untouched_paths_lose_nothing_and_all_recover(lab):
    plan, injector = lab.plan(), Injector(lab)
    streams = full_load(plan)
    kinds, totals, failed, offered_s, sending_s = Counter(), Counter(), [], 0, 0
    for number, faults in list(enumerate(episodes(plan, SEED, FAULTS), 1))[FROM - 1 :]:
        logged = len(lab.controller_log())
        measurement, findings, counts = run_episode(lab, plan, streams, injector, faults)
        kinds.update(fault.kind for fault in faults)
        totals.update(counts)
        offered_s += measurement.duration_s
        sending_s += max(outcome.departures_s[-1] for outcome in measurement.outcomes)
        print(
            f"episode {number}: {measurement.duration_s:.1f} s, {counts['untouched path-episodes']} paths "
            f"untouched, longest stall {measurement.stall_s * 1000:.0f} ms, {len(findings)} findings"
        )
        if findings:
            failed.append(number)
            print(*findings[:20], *faults, time.ctime(measurement.started_at), sep="\n")
            drops = {end: link.guaranteed.dropped for end, link in measurement.links.items()}
            print("drops in guaranteed queues:", +Counter(drops))
            print(lab.controller_log()[logged:])
    totals["idle connections"] = injector.idle_connections()
    print(f"seed {SEED}, {kinds.total()} faults:", ", ".join(f"{kind} {kinds[kind]}" for kind in KINDS))
    print(", ".join(f"{name} {count:,}" for name, count in totals.items()))
    print(f"{min(1, offered_s / sending_s):.1%} of the full load was offered")
    assert not failed, f"episodes {failed} failed"
    assert not audit(lab, plan)
    assert "Traceback" not in lab.controller_log()
    assert offered_s / sending_s >= MIN_OFFERED_SHARE, "this machine was too busy to offer the full load"
    assert totals["frames that touched paths lost"], "the faults did nothing"
    assert totals["idle connections"] or not kinds["idle HTTP"]
    if kinds.total() >= 300:
        assert set(kinds) == set(KINDS)
        assert totals["untouched path-episodes"] >= totals["path-episodes"] / 4
