"""Two real controllers, Open vSwitch, and a real etcd."""

import shutil
import signal
import time
import urllib.error
import urllib.request
from contextlib import ExitStack

import pytest
from click.testing import CliRunner
from dummy_switches import RunningController, changes_sent
from small_networks import funnel, wired

from gmanet.cli.main import main

pytestmark = pytest.mark.lab

TRIANGLE = wired("a-b b-c c-a")


@pytest.fixture
def second(tmp_path):
    with ExitStack() as stack:
        yield RunningController(tmp_path, stack)


@pytest.fixture
def join(ovs, controller, second):
    """Start the second controller beside the first, which is in sync."""

    def start(network, *args):
        second.write(network)
        second.start(*args)
        ovs.point(list(network.switch_by_name), f"tcp:{controller.listen}", f"tcp:{second.listen}")
        return second.until(lambda status: all(switch["flows"] for switch in status["switches"]))

    return start


def sent(controller):
    return changes_sent(controller.status())


def leads(controller):
    return controller.until(lambda status: status["role"] == "leader" and status["in_sync"])


def stands_by(controller):
    return controller.until(lambda status: status["role"] == "standby" and status["in_sync"])


def page(controller, path):
    try:
        answer = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            f"http://{controller.http}{path}"
        )
    except urllib.error.HTTPError as error:
        answer = error
    with answer:
        return answer.status, answer.read().decode()


def test_a_standby_follows_in_silence_and_takes_over_from_a_killed_leader(
    ovs, controller, second, serve, join, etcd
):
    ovs.run("ovs-appctl", "vlog/set", "vconn:file:dbg")
    ovs.run("ovs-appctl", "vlog/disable-rate-limit", "vconn")
    options = "--etcd", etcd.url, "--hold-down", "0"
    serve(TRIANGLE, *options)
    join(TRIANGLE, *options)
    ovs.set_port("a", 2, up=False)
    for each in (controller, second):
        each.until(lambda status: status["links_down"] and status["in_sync"])
    assert page(controller, "/health") == (200, "ok\nrole: leader\n")
    assert page(second, "/health") == (200, "ok\nrole: standby\n")
    assert 'gmanet_role{role="standby"} 1.0' in page(second, "/metrics")[1]
    shown = CliRunner().invoke(main, ["status", "--http", second.http])
    assert (shown.exit_code, f"pid {controller.process.pid}," in shown.output) == (0, True)

    def received_from_second():
        lines = (ovs.folder / "ovs-vswitchd.log").read_text().splitlines()
        return {
            line.split("received: ")[1].split()[0] for line in lines if f"{second.listen}: received: " in line
        }

    assert "OFPT_ROLE_REQUEST" in received_from_second()
    assert not [kind for kind in received_from_second() if kind.endswith(("_MOD", "_OUT"))]

    killed_at = time.monotonic()
    controller.kill()
    status = leads(second)
    print(f"led after {time.monotonic() - killed_at:.2f} s")
    assert time.monotonic() - killed_at < 5
    second.until(lambda status: sum(link["cabling"] == "confirmed" for link in status["links"]) == 2)
    assert not [kind for kind in received_from_second() if kind.endswith("_MOD")]
    assert (status["recent_errors"], [switch["repairs"] for switch in status["switches"]]) == ([], [0] * 3)

    ovs.set_port("a", 2, up=True)
    second.until(lambda status: not status["links_down"] and status["in_sync"])
    assert sent(second)


@pytest.mark.parametrize("etcd_lost", [False, pytest.param(True, marks=pytest.mark.long)])
def test_a_frozen_leader_wakes_up_and_changes_nothing(ovs, controller, second, serve, join, etcd, etcd_lost):
    serve(funnel(8, 2), "--etcd", etcd.url)
    join(funnel(3, 7), "--etcd", etcd.url)
    status = second.until_problem("a takeover would change it")
    assert (status["role"], sent(second), page(second, "/health")[0]) == ("standby", 0, 503)
    controller.process.send_signal(signal.SIGSTOP)
    leads(second)
    assert ovs.rates("b") == [7000]
    rules, changes = {name: ovs.rules(name) for name in "ab"}, sent(second)
    if etcd_lost:  # Only the switches can stop it now.
        etcd.kill()
    # It wakes up with a reason to write.
    controller.write(funnel(5, 1))
    controller.process.send_signal(signal.SIGHUP)
    controller.process.send_signal(signal.SIGCONT)
    woken = controller.until(lambda status: status["role"] == "standby" and status["reload"]["succeeded"])
    status = controller.until_problem("does not hold what this standby's file")
    lagging = [each for each in status["problem_details"] if "this standby's file" in each["text"]]
    assert {each["severity"] for each in lagging} == {"pending"}, "or each reload would be logged as an error"
    assert {name: ovs.rules(name) for name in "ab"} == rules
    status = leads(second)
    assert (sent(second), status["election"]["takeovers"], status["other_controllers"]) == (changes, 1, [])
    assert (woken["handler_errors"], woken["recent_errors"]) == (0, [])


@pytest.mark.long
def test_etcd_is_lost_and_then_rebuilt_with_lower_revisions(ovs, controller, second, serve, join, etcd):
    serve(TRIANGLE, "--etcd", etcd.url)
    join(TRIANGLE, "--etcd", etcd.url)
    stands_by(second)
    controller.process.terminate()  # It hands over, so that the generation id is not etcd's first revision.
    generation = leads(second)["election"]["generation"]
    assert controller.process.wait() == 0
    controller.start("--etcd", etcd.url)
    stands_by(controller)

    etcd.kill()
    controller.until_problem("this standby cannot take over, as etcd cannot be used")
    second.until(lambda status: status["election"]["etcd_error"])
    assert "gmanet_etcd_reachable 0.0" in page(second, "/metrics")[1]
    time.sleep(3)  # Until the lease would have run out.
    ovs.set_port("a", 2, up=False)
    second.until(lambda status: status["links_down"] and status["in_sync"] and status["role"] == "leader")
    assert sent(second)

    second.kill()
    shutil.rmtree(etcd.data)
    etcd.start()
    assert leads(controller)["election"]["generation"] > generation
    assert sent(controller) == 0


@pytest.mark.long
def test_two_networks_on_one_etcd_need_two_names(ovs, controller, second, serve, etcd):
    serve(wired("a-b"), "--etcd", etcd.url)
    other = wired("x-y")
    second.write(other)
    second.start("--etcd", etcd.url)
    for switch in other.switches:
        ovs.add_bridge(switch.name, switch.dpid, [1, 2])
    ovs.point("xy", f"tcp:{second.listen}")
    second.until_problem("give each network its own --etcd-name")
    assert ovs.rules("x") == set()
    second.start("--etcd", etcd.url, "--etcd-name", "other")
    leads(second)
    assert leads(controller)["election"]["takeovers"] == 1


@pytest.mark.parametrize("elections", [(), ("one",), ("one", "two")])
@pytest.mark.untimed
def test_controllers_without_a_common_election_find_each_other(
    controller, second, serve, join, etcd, elections
):
    first_options, second_options, *_ = [("--etcd", etcd.url, "--etcd-name", name) for name in elections] + [
        ()
    ] * 2
    serve(wired("a-b"), "--sync-interval", "0.2", *first_options)
    join(wired("a-b"), "--sync-interval", "0.2", *second_options)
    for one, other in ((controller, second), (second, controller)):
        [name] = one.until_problem("is at work on the same switches")["other_controllers"]
        assert len(elections) == 2 or f"pid {other.process.pid}," in name
        assert page(one, "/health")[0] == 503
    second.kill()
    controller.until_in_sync()
