"""What a real etcd refuses, and what is said about it. Each runs in a network namespace of its own."""

import json
import shutil
import ssl
import subprocess
from base64 import b64encode
from contextlib import closing
from dataclasses import replace
from http.client import HTTPConnection

import pytest
from click.testing import CliRunner
from dummy_switches import eventually
from own_network import own_network
from small_networks import wired

from gmanet.cli.main import main
from gmanet.controller.standby.election import Election, Wish
from gmanet.controller.standby.etcd import Etcd, EtcdError, Login, client_context, parse_members

pytestmark = [pytest.mark.lab, pytest.mark.untimed]

EAGER = Wish(0, to_lead=True, in_sync=True, config_hash="one")
# The cheapest hash of a password that etcd allows.
QUICK = "--bcrypt-cost=4"


@pytest.fixture(autouse=True)
def namespace():
    with own_network():
        yield


def candidate(etcd, name="first", tls=None, login=None):
    return Election(Etcd(parse_members(etcd.url), tls, login), "network", name)


def answered(election, wish=EAGER, now=0):
    """etcd may be too busy to answer at first, also in the rehearsal."""

    def in_time():
        verdict = election.round(wish, now)
        return not (verdict.error or "timed out" in (verdict.obstacle or "")) and verdict

    return eventually(in_time)


def refused(election, words):
    """etcd may be too busy to answer at first."""
    errors = []

    def names_it():
        errors.append(election.round(EAGER, 0).error)
        return errors[-1] is None or words in errors[-1]

    try:
        eventually(names_it, 15)
    finally:
        assert words in (errors[-1] or "no error")


def call(etcd, method, tls=None, **request):
    (member,) = parse_members(etcd.url)
    with closing(HTTPConnection(member.host, member.port, timeout=30)) as connection:
        if tls:
            connection.connect()
            connection.sock = tls.wrap_socket(connection.sock, server_hostname=member.host)
        connection.request("POST", f"/v3/{method}", json.dumps(request))
        answer = json.load(connection.getresponse())
    assert "header" in answer, answer
    return answer


def enable_auth(etcd, tls=None):
    folder = {
        "key": b64encode(b"/gmanet/network/").decode(),
        "range_end": b64encode(b"/gmanet/network0").decode(),
    }
    for name, rights in (("root", None), ("writer", "READWRITE"), ("reader", "READ")):
        call(etcd, "auth/user/add", tls, name=name, password=f"{name}'s sécret")
        call(etcd, "auth/role/add", tls, name=name)
        if rights:
            call(etcd, "auth/role/grant", tls, name=name, perm={"permType": rights, **folder})
        call(etcd, "auth/user/grant", tls, user=name, role=name)
    call(etcd, "auth/enable", tls)


def login(folder, user, secret=None):
    (folder / f"{user}.txt").write_text(secret or f"{user}'s sécret\r\n", "utf-8-sig")
    return Login(user, folder / f"{user}.txt")


def test_a_user_or_a_token_logs_in_once_etcd_asks_for_it(idle_etcd, tmp_path):
    etcd = idle_etcd
    etcd.start(QUICK)
    leader = candidate(etcd, login=login(tmp_path, "writer"))
    assert answered(leader).term.ours
    enable_auth(etcd)
    assert answered(leader).term.ours
    refused(candidate(etcd), "it has authentication on, so give --etcd-user")
    refused(candidate(etcd, login=login(tmp_path, "nobody")), "invalid user ID or password")

    answered(leader)
    reader = answered(
        candidate(etcd, "reader", login=login(tmp_path, "reader")), replace(EAGER, to_lead=False)
    )
    assert "as a user with readwrite" in reader.obstacle

    holder = candidate(etcd, "holder", login=login(tmp_path, None, "expired.1"))
    refused(holder, "invalid auth token")
    for user, is_hindered in (("reader", True), ("writer", False)):
        token = call(etcd, "auth/authenticate", name=user, password=f"{user}'s sécret")["token"]
        login(tmp_path, None, token)
        assert bool(answered(holder, replace(EAGER, to_lead=False)).obstacle) == is_hindered

    etcd.kill()
    etcd.start(QUICK)
    assert answered(leader).term.ours, "a restart forgets all tokens"


def test_a_token_from_before_etcd_was_rebuilt_is_given_up(idle_etcd, tmp_path):
    """A token holds a position in etcd's log, and etcd waits until it has got that far."""
    leader = candidate(idle_etcd, login=login(tmp_path, "writer"))
    for earlier_writes in (100, 0):
        idle_etcd.start(QUICK)
        for _ in range(earlier_writes):
            call(idle_etcd, "kv/put", key="eA==")
        enable_auth(idle_etcd)
        assert answered(leader).term.ours
        idle_etcd.kill()
        shutil.rmtree(idle_etcd.data)


@pytest.mark.long
def test_a_controller_logs_in_and_shows_no_secret(idle_etcd, controller, serve):
    idle_etcd.start(QUICK)
    enable_auth(idle_etcd)
    file = login(controller.file.parent, "writer").file
    options = "--etcd-name", "network", "--etcd-user", "writer", "--etcd-password-file", file
    status = serve(wired("a-b"), "--etcd", idle_etcd.url, *options)
    assert status["role"] == "leader" and "cret" not in json.dumps(status) + controller.log()


def fill(etcd):
    client = Etcd(parse_members(etcd.url))

    def is_full():
        try:
            client.write_if("absent", 0, {"ballast": ("x" * 100_000, 0)})
        except EtcdError as error:
            return "space exceeded" in str(error)

    eventually(is_full)


def test_a_standby_finds_that_a_full_etcd_would_not_let_it_lead(idle_etcd, controller, serve):
    idle_etcd.start("--quota-backend-bytes=1000000")
    # A key without a lease stands in for a leader that stays.
    card = json.dumps({"controller": "first", "config_hash": "one"})
    key, value = (b64encode(each.encode()).decode() for each in ("/gmanet/network/leader", card))
    revision = call(idle_etcd, "kv/put", key=key, value=value)["header"]["revision"]
    standby = candidate(idle_etcd, "second")
    assert answered(standby).obstacle is None
    assert call(idle_etcd, "maintenance/status")["header"]["revision"] == revision, "nothing was written"

    fill(idle_etcd)
    verdict = answered(standby, now=2)
    assert verdict.term.controller == "first" and "compact and defragment" in verdict.obstacle
    serve(wired("a-b"), "--etcd", idle_etcd.url, "--etcd-name", "network", wait=False)
    controller.until_problem("this standby cannot take over")
    controller.until_problem("database space exceeded")
    assert CliRunner().invoke(main, ["status", "--http", controller.http]).exit_code == 1


@pytest.mark.long
def test_the_lease_that_etcd_grants_is_the_one_that_counts(idle_etcd, controller, serve):
    idle_etcd.start("--election-timeout=4000")
    assert serve(wired("a-b"), "--etcd", idle_etcd.url)["election"]["lease_s"] == 6
    assert "etcd grants leases of 6 s" in controller.log()


def test_a_gateway_that_is_off_and_a_wrong_scheme_are_named(idle_etcd):
    idle_etcd.start("--enable-grpc-gateway=false")
    refused(candidate(idle_etcd), "has its JSON gateway off")
    idle_etcd.url = idle_etcd.url.replace("http", "https")
    refused(candidate(idle_etcd), "write its URL with http://")


def certificate(folder, name, subject, *options):
    pem, key = folder / f"{name}.pem", folder / f"{name}.key"
    make = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj {subject}"
    subprocess.run([*make.split(), *options, "-out", pem, "-keyout", key], check=True, capture_output=True)
    return pem, key


def test_what_is_wrong_with_a_certificate_is_named(idle_etcd, tmp_path):
    authority, signer = certificate(tmp_path, "authority", "/CN=authority")
    signed = "-CA", authority, "-CAkey", signer, "-addext", "basicConstraints=CA:FALSE"
    pem, key = certificate(tmp_path, "etcd", "/O=etcd", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    named = certificate(tmp_path, "named", "/CN=writer", *signed)
    plain, idle_etcd.url = idle_etcd.url, idle_etcd.url.replace("http", "https")
    idle_etcd.start(
        QUICK,
        f"--cert-file={pem}",
        f"--key-file={key}",
        f"--trusted-ca-file={authority}",
        "--client-cert-auth",
    )

    def context(*own, strict=False):
        """Strict is how Python 3.13 and later make it."""
        made = client_context(authority, *(own or (None, None)))
        made.verify_flags = made.verify_flags & ~ssl.VERIFY_X509_STRICT | strict * ssl.VERIFY_X509_STRICT
        return made

    refused(candidate(idle_etcd, tls=context(pem, key, strict=True)), "lacks keyUsage=critical,keyCertSign")
    refused(candidate(idle_etcd, tls=context()), "it wants a client certificate")
    enable_auth(idle_etcd, context(pem, key))
    writer = login(tmp_path, "writer")
    refused(candidate(idle_etcd, tls=context(*named), login=writer), "a certificate without a common name")
    assert answered(candidate(idle_etcd, tls=context(pem, key), login=writer)).term.ours
    idle_etcd.url = plain
    refused(candidate(idle_etcd), "write its URL with https://")
