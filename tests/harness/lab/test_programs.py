import pytest
from small_networks import wired

from gmanet.harness import open_lab

pytestmark = [pytest.mark.lab, pytest.mark.untimed]


def test_programs_know_the_hosts_by_name_and_say_when_they_were_cut_short():
    with open_lab(wired("s1-s2", "h1@s1 a-long-host-name@s2")) as lab:
        pinged = lab.run("h1", ["ping", "-c", 1, "a-long-host-name"])
        assert (pinged.returncode, pinged.timed_out) == (0, False)
        assert "(10.0.0.2)" in pinged.stdout
        slept = lab.run("h1", ["sh", "-c", "echo begun >&2; sleep 60"], timeout_s=1)
        assert slept.timed_out
        assert slept.stderr == "begun\ntimed out after 1 s\n"
        daemon = lab.run("h1", ["sh", "-c", r"printf 'a\377'; setsid sleep 30 &"], timeout_s=0.5)
        assert (daemon.stdout, daemon.timed_out) == ("a\ufffd", True)
        assert "sleep 30" in lab.run("h1", ["ps", "-eo", "args"]).stdout  # The call did not wait for it.
