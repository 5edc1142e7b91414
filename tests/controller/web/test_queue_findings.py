"""What the controller makes of a finding that is missing or old."""

import urllib.request

import pytest
from click.testing import CliRunner
from small_networks import wired

from gmanet.allocation import make_plan
from gmanet.cli.main import main
from gmanet.controller.network_source import Config
from gmanet.controller.openflow.session import Session
from gmanet.controller.openflow.wire import QueueReport
from gmanet.controller.settings import Timing
from gmanet.controller.supervisor import Supervisor
from gmanet.controller.web.queue_findings import FAULTS, queues
from gmanet.controller.web.snapshot import Snapshot
from gmanet.devices.bridge import plan_bridge
from gmanet.devices.checks.finding import Finding, expect_command, leave_command
from gmanet.enforcement import Compiler, Layout

PAIR = wired("a-b")
GOOD = Finding(plan_bridge(make_plan(PAIR), "a", "").queues_digest)


def test_an_old_finding_is_shown_and_is_no_problem():
    supervisor = Supervisor(Config(Compiler(make_plan(PAIR), Layout()), "0"), Layout(), Timing())
    supervisor.sessions[1] = Session(None, Layout(), None)
    supervisor.sessions[1].queue_report = QueueReport(True, GOOD, 3600)
    seen = queues(Snapshot.of(supervisor), 1)
    assert (seen["state"], seen["age_s"]) == ("old", 3600)
    assert "60 minutes ago" in seen["text"]
    assert "old" not in FAULTS
    assert queues(Snapshot.of(supervisor), 2)["state"] == "unknown"


@pytest.mark.lab
@pytest.mark.untimed
def test_a_bridge_that_was_never_checked_is_healthy_and_one_that_restarted_is_not(ovs, controller, serve):
    def states(*wanted):
        return controller.until(
            lambda seen: seen["in_sync"] and tuple(s["queues"]["state"] for s in seen["switches"]) == wanted
        )

    def gmanet_status():
        return CliRunner().invoke(main, ["status", "--http", controller.http])

    serve(PAIR, "--sync-interval", "0.2")
    states("unchecked", "unchecked")
    shown = gmanet_status()
    assert shown.exit_code == 0
    assert "a, b: its queues have never been checked: run `gmanet bridge --apply`" in shown.output
    ovs.run(*leave_command("a", hex(GOOD.cookie)))
    ovs.vsctl(*expect_command("a"))
    assert states("ok", "unchecked")["switches"][0]["repairs"] == 0
    ovs.vswitchd.kill()
    ovs.vswitchd.wait()
    ovs.start_vswitchd()
    controller.start()  # It has no memory of the finding to go by.
    [problem] = states("lost", "unchecked")["queue_problems"]
    assert problem.startswith("a: it has restarted")
    assert gmanet_status().exit_code == 1
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        f"http://{controller.http}/metrics"
    ) as page:
        assert 'gmanet_switch_queues{state="lost",switch="a"} 1.0' in page.read().decode()
