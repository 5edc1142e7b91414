"""Who may connect, and that no connection harms another."""

import random
import socket
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from struct import pack

import pytest
import second_app
from certificates import certificate
from dummy_switches import FRAMEWORK, changes_sent, eventually
from mock_switch import FEATURES, messages
from small_networks import funnel, wired

from gmanet.controller.openflow import wire
from gmanet.devices.address import parse_address

pytestmark = [pytest.mark.lab, pytest.mark.untimed]

PAIR = wired("a-b")
HELLO = pack("!BBHI", 4, 0, 8, 1)


@pytest.mark.parametrize("switch", ["trusted", "stranger", "plain"])
def test_only_a_switch_with_a_valid_certificate_gets_rules(ovs, controller, tmp_path, switch):
    authority = certificate(tmp_path, "ca")
    certificate(tmp_path, "controller", authority)
    certificate(tmp_path, "trusted", authority)
    certificate(tmp_path, "stranger", certificate(tmp_path, "other"))
    controller.write(PAIR)
    files = {"cert": "controller.pem", "key": "controller.key", "ca": "ca.pem"}
    controller.start(*(f"--tls-{option}={tmp_path / name}" for option, name in files.items()))
    ovs.build(PAIR)
    if switch != "plain":
        ovs.vsctl("set-ssl", tmp_path / f"{switch}.key", tmp_path / f"{switch}.pem", tmp_path / "ca.pem")
    ovs.point("ab", f"{'tcp' if switch == 'plain' else 'ssl'}:{controller.listen}")
    if switch == "trusted":
        controller.until_in_sync()
        assert ovs.rates("a") == [10_000]
    else:
        status = controller.until(lambda status: status["refused_connections"]["tls"] >= 2)
        assert status["problems"] == ["a: not connected", "b: not connected"]
        assert "the TLS handshake failed" in status["recent_errors"][0]["message"]
        assert ovs.rules("a") == set()


def test_a_certificate_is_tied_to_its_switch_and_a_reload_revokes_it(ovs, controller, tmp_path):
    def show(name):
        ovs.vsctl("set-ssl", tmp_path / f"{name}.key", tmp_path / f"{name}.pem", tmp_path / "ca.pem")
        ovs.point("ab", f"ssl:{controller.listen}")

    def until_error(text):
        return controller.until(lambda status: any(text in e["message"] for e in status["recent_errors"]))

    authority, revoked = certificate(tmp_path, "ca"), tmp_path / "revoked"
    certificate(tmp_path, "controller", authority)
    of_ovs_pki = "a id:0c3f4a52-8e0b-4a6c-9d55-0123456789ab"
    certificate(tmp_path, of_ovs_pki, authority, serial=0xA1)
    certificate(tmp_path, "machine", authority, serial=0xB2, also=["a", f"{2:016x}"])
    revoked.write_text("# None yet.\n")
    controller.write(PAIR)
    files = {"cert": "controller.pem", "key": "controller.key", "ca": "ca.pem", "revoked": "revoked"}
    controller.start("--tls-check-names", *(f"--tls-{key}={tmp_path / name}" for key, name in files.items()))
    ovs.build(PAIR)
    show(of_ovs_pki)
    until_error(
        "the certificate of 'a' (serial A1) is not for datapath id 0000000000000002, which is that of 'b'"
    )
    controller.until(lambda status: [each["connected"] for each in status["switches"]] == [True, False])
    assert "has the certificate of 'a' (serial A1)" in controller.log()
    assert ovs.rules("b") == set()

    revoked.write_text("serial=A1\nnone\n")
    controller.reload(PAIR)
    status = controller.status()
    assert "revoked:2: 'none' is not a serial number" in status["reload"]["error"]
    assert status["switches"][0]["connected"]
    revoked.write_text("serial=A1\n")
    controller.reload(PAIR)
    until_error("ended the connection from 127.0.0.1: the certificate of 'a' (serial A1) is revoked")
    status = until_error("refused a connection from 127.0.0.1: the certificate of 'a' (serial A1) is revoked")
    assert not status["switches"][0]["connected"]

    show("machine")
    controller.until_in_sync()
    (tmp_path / "old.pem").write_bytes((tmp_path / "ca.pem").read_bytes())
    ovs.vsctl("set-ssl", tmp_path / "machine.key", tmp_path / "machine.pem", tmp_path / "old.pem")
    certificate(tmp_path, "ca")
    controller.reload(PAIR)
    until_error("an authority was removed")
    assert until_error("the TLS handshake failed")["in_sync"] is False


@pytest.mark.parametrize(
    ("message", "why"),
    [
        (pack("!BBHI", 4, 2, 65_008, 1) + bytes(65_000), "it asks for echoes, and does not read them"),
        (
            pack("!BBHI", 4, 19, 65_008, wire.OWN_XID) + bytes(65_000),
            "it sends replies that nobody asked for",
        ),
    ],
    ids=["echoes", "replies"],
)
def test_a_peer_cannot_make_the_controller_hold_much(controller, message, why):
    controller.write(PAIR)
    controller.start()
    with (
        socket.create_connection(parse_address(controller.listen), 30) as peer,
        peer.makefile("rb") as stream,
    ):
        peer.sendall(HELLO)
        next(kind for kind, *_ in messages(stream) if kind == FEATURES)
        peer.sendall(pack("!BBHIQ4xB11x", 4, 6, 32, 1, 99, 254))
        next(kind for kind, *_ in messages(stream) if kind == 18)
        peer.sendall(pack("!BBHIHH4x", 4, 19, 16, 2, 13, 0))
        controller.until(lambda status: status["unknown_datapaths"])
        with pytest.raises(ConnectionError):
            for _ in range(500):  # The kernel's own buffers take the first few megabytes.
                peer.sendall(message)
    assert why in controller.until(lambda status: status["recent_errors"])["recent_errors"][0]["message"]


def test_an_unknown_or_duplicate_datapath_id_gets_no_rules_and_displaces_nobody(ovs, controller, serve):
    before = serve(PAIR)
    ovs.add_bridge("twin", 1, [1, 2])
    ovs.add_bridge("other", 99, [1, 2])
    ovs.point(["twin", "other"], f"tcp:{controller.listen}")
    status = controller.until(lambda s: s["refused_connections"]["duplicate"] >= 2 and s["unknown_datapaths"])
    assert (status["switches"], status["in_sync"]) == (before["switches"], True)
    assert ovs.rules("twin") == ovs.rules("other") == set()
    assert controller.log().count("datapath id 0x1 is already connected") == 1


def test_garbage_and_idle_connections_harm_no_switch(ovs, controller, serve):
    before = serve(funnel(8, 2))
    noise = random.Random(1)
    garbage = [
        b"GET / HTTP/1.1\r\n\r\n",
        pack("!BBHI", 1, 0, 8, 1),
        pack("!BBHI", 4, 0, 0, 1),
        pack("!BBHIHH", 4, 0, 12, 1, 1, 0) + bytes(8),
        HELLO + pack("!BBHI", 4, 6, 8, 1),
        HELLO + pack("!BBHI", 4, 21, 8, 0xFFFF_FFFF),
        HELLO + pack("!BBHI", 4, 200, 8, 1),
        HELLO + pack("!BBHIH6x", 4, 19, 72, 1, 1) + bytes(56),
        *(noise.randbytes(4000) for _ in range(10)),
    ]
    with ExitStack() as stack:
        for data in garbage:
            peer = stack.enter_context(socket.create_connection(parse_address(controller.listen), 30))
            with suppress(ConnectionError):
                peer.sendall(data)
                while peer.recv(4096):
                    pass
        address = parse_address(controller.listen)
        idle = [stack.enter_context(socket.create_connection(address, 20)) for _ in range(300)]
        while idle[0].recv(4096):  # The oldest is hung up on, long before its handshake times out.
            pass
        controller.reload(funnel(3, 7))
        status = controller.until_in_sync()
    assert ovs.rates("b") == [7000]
    assert [s["address"] for s in status["switches"]] == [s["address"] for s in before["switches"]]
    assert (status["refused_connections"]["protocol"], status["handler_errors"]) == (len(garbage), 0)
    assert "Traceback" not in controller.log()


def test_a_second_application_runs_beside_ours(ovs, controller, serve):
    serve(PAIR, "--app", Path(second_app.__file__), "--sync-interval", "0.2")
    base = "RyuApp" if FRAMEWORK == "ryu" else "OSKenApp"
    eventually(lambda: controller.log().count(f"second app on {base}") == 2)
    eventually(lambda: controller.paths()[0]["passed_bytes"] == 0)
    assert controller.log().count("second app on") == 2, "it was shown the replies to our requests"
    sent = controller.status()["changes_sent"]
    controller.start("--app", Path(second_app.__file__))
    status = controller.until(lambda status: status["in_sync"] and status["recent_errors"])
    assert sent["meter"] == 2
    assert changes_sent(status) == 0
    assert (
        "METER_EXISTS(1), caused by: OFPT_METER_MOD(29) from another" in status["recent_errors"][0]["message"]
    )
    assert ovs.rates("a") == [77, 10_000]
    assert any("cookie=0xabc" in rule for rule in ovs.rules("a"))


def test_a_storm_of_packet_ins_is_cut_short_for_its_port_alone(ovs, controller, serve):
    serve(PAIR, "--app", second_app.__file__)
    for port in (90, 91):
        own = ("type=dummy", f"ofport_request={port}")
        ovs.vsctl("add-port", "a", f"p{port}", "--", "set", "Interface", f"p{port}", *own)
    eventually(lambda: any("cookie=0xabc" in rule for rule in ovs.rules("a")))
    frame, began = "ff" * 6 + "020000000001" + "88b5" + "00" * 50, time.monotonic()
    for _ in range(40):
        ovs.run("ovs-appctl", "netdev-dummy/receive", "p90", *[frame] * 90)
    ovs.run("ovs-appctl", "netdev-dummy/receive", "p91", frame)
    eventually(lambda: "packet-in from port 91" in controller.log())
    assert 200 <= controller.log().count("packet-in from port 90") <= 200 * (time.monotonic() - began + 2)
    assert controller.status()["in_sync"]
