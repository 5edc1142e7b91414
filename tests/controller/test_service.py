"""The controller stays at work: whatever its clients do, however slow a switch, through any reload."""

import gc
import os
import resource
import signal
import socket
import sys
import weakref
from contextlib import ExitStack

import pytest
from dummy_switches import RunningController, eventually
from mock_switch import ECHO, ECHO_REPLY, HELLO, LINK_DOWN, MockSwitch, message, messages
from small_networks import wired

from gmanet.controller.network_source import NetworkSource
from gmanet.controller.settings import Timing
from gmanet.controller.supervisor import Supervisor
from gmanet.devices.address import parse_address
from gmanet.enforcement import Layout

TRIANGLE = wired("a-b b-c c-a")


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def controller(tmp_path, stack):
    return RunningController(tmp_path, stack)


def connect(controller, stack, network, **first):
    return [
        stack.enter_context(MockSwitch(controller.listen, switch.dpid, **({} if n else first)))
        for n, switch in enumerate(network.switches)
    ]


def patched(code):
    """A command that runs gmanet after `code`."""
    return sys.executable, "-c", f"{code}\nfrom gmanet.cli.main import main\nmain()"


def file_limit(soft, hard):
    return patched(f"import resource; resource.setrlimit(resource.RLIMIT_NOFILE, ({soft}, {hard}))")


@pytest.mark.parametrize("door", ["http", "listen"])
def test_idle_connections_lock_out_neither_switches_nor_health_checks_nor_reloads(controller, stack, door):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2048), limits[1]))
    controller.write(TRIANGLE)
    controller.start(program=file_limit(512, 512))
    for _ in range(1030):
        stack.enter_context(socket.create_connection(parse_address(getattr(controller, door)), 30))
    connect(controller, stack, TRIANGLE)
    controller.until_in_sync()
    controller.reload(TRIANGLE)
    assert controller.status()["reload"]["ok"]
    assert len(os.listdir(f"/proc/{controller.process.pid}/fd")) < 350
    assert "files" not in controller.log()


def test_the_file_limit_is_raised_as_far_as_it_goes_and_a_low_one_is_told(controller):
    controller.write(TRIANGLE)
    controller.start(program=file_limit(100, 300))
    assert resource.prlimit(controller.process.pid, resource.RLIMIT_NOFILE) == (300, 300)
    assert "only 300 files may be open" in controller.log()


def test_the_channel_answers_while_a_reload_is_planned(controller, tmp_path):
    # This planning goes on until the echo has come back, and never waits in a way that lets green threads
    # run.
    began, may_end = tmp_path / "began", tmp_path / "may_end"
    endless = f"""
import os
from gmanet.controller.network_source import NetworkSource
def load(self, layout, reload=False, real=NetworkSource.load):
    if reload:
        os.mkdir({str(began)!r})
    while reload and not os.path.exists({str(may_end)!r}):
        pass
    return real(self, layout, reload=reload)
NetworkSource.load = load"""
    controller.write(TRIANGLE)
    controller.start(program=patched(endless))
    controller.process.send_signal(signal.SIGHUP)
    eventually(began.exists)
    with (
        socket.create_connection(parse_address(controller.listen), 20) as peer,
        peer.makefile("rb") as stream,
    ):
        peer.sendall(message(HELLO, 1) + message(ECHO, 7))
        assert (ECHO_REPLY, 7, b"") in messages(stream)
    assert controller.status()["reload"]["succeeded"] == 0
    may_end.touch()
    controller.until(lambda status: status["reload"]["succeeded"])


def test_a_port_that_fails_during_the_handshake_is_routed_around(controller, stack):
    controller.write(TRIANGLE)
    controller.start("--sync-interval", "1000")
    connect(controller, stack, TRIANGLE, failing_while_listed=2)
    assert controller.until_in_sync()["links_down"] == ["a:2-b:2"]


def test_a_port_that_changes_without_a_word_is_found_by_the_next_sync(controller, stack):
    controller.write(TRIANGLE)
    controller.start("--sync-interval", "0.2", "--hold-down", "0")
    first, *_ = connect(controller, stack, TRIANGLE)
    assert controller.until_in_sync()["links_down"] == []
    for ports, down in (({2: LINK_DOWN, 3: 0}, ["a:2-b:2"]), ({2: 0}, ["c:3-a:3"]), ({2: 0, 3: 0}, [])):
        first.ports = {1: 0, **ports}
        controller.until(lambda status, down=down: status["links_down"] == down, 10)


@pytest.mark.lab  # Outside the lab, a test may get no processor for longer than this switch's second.
def test_a_slow_switch_is_dropped_only_once_it_falls_silent(controller, stack):
    impatient = "from gmanet.controller import command, settings\n"
    impatient += (
        "command.Timing = lambda *given, **named: settings.Timing(*given, **named, answer_timeout_s=1)"
    )
    network = wired("a-b")
    controller.write(network)
    controller.start("--sync-interval", "0.1", program=patched(impatient))
    slow, _ = connect(controller, stack, network)
    controller.until_in_sync()
    slow.rule_s = 1.5 / len(slow.flows)
    slow.tamper(("remove", max(slow.flows.values())))
    status = controller.until(lambda status: status["switches"][0]["repairs"] or "silent" in controller.log())
    assert status["switches"][0]["connected"]
    slow.rule_s = 2
    controller.until_problem("a: not connected")
    assert "a: silent for 1 s" in controller.log()


def test_a_plan_is_freed_by_the_reload_that_replaces_it():
    # The controller all but turns the collector off, so a plan that is part of a cycle would stay.
    source = NetworkSource("ba:8,2")
    gc.collect()
    gc.disable()
    try:
        supervisor = Supervisor(source.load(Layout()), Layout(), Timing())
        supervisor.config.compiler.target({0, 1}).switches[1].spelled_out()
        plan = weakref.ref(supervisor.config.compiler.plan)
        supervisor.reloaded(source.load(Layout()), 0)
        supervisor.advance(0)
        assert plan() is None
    finally:
        gc.enable()


def test_the_longest_times_that_the_options_take_do_no_harm(controller, stack):
    options = ("--sync-interval", "--hold-down", "--startup-wait", "--cache-wait")
    controller.write(TRIANGLE)
    controller.start(*(f"{option}={sys.float_info.max}" for option in options))
    connect(controller, stack, TRIANGLE, failing_while_listed=2)
    controller.until_in_sync()
    controller.reload(wired("a-b b-c"))
    assert controller.until_problem("until its cached flows have expired")["handler_errors"] == 0


@pytest.mark.parametrize("module", ["gmanet.cli", "gmanet.controller"])
def test_a_hangup_while_the_program_loads_is_a_reload(controller, module):
    early = f"""
import os, runpy, signal, sys
def hang_up(event, args):
    if event == "import" and args[0] == "gmanet.allocation":
        os.kill(os.getpid(), signal.SIGHUP)
sys.addaudithook(hang_up)
if {module!r} == "gmanet.controller":
    del sys.argv[1]
runpy.run_module({module!r}, run_name="__main__")"""
    controller.write(TRIANGLE)
    controller.start(program=(sys.executable, "-c", early))
    controller.until(lambda status: status["reload"]["succeeded"] == 1, 10)
