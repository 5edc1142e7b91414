"""The election against a real etcd, and the options that lead to it."""

import logging
import subprocess
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from click.testing import CliRunner
from dummy_switches import eventually

from gmanet.cli.main import main
from gmanet.controller import service
from gmanet.controller.openflow.roles import is_later
from gmanet.controller.standby.election import Election, Wish
from gmanet.controller.standby.etcd import Etcd, client_context, parse_members

EAGER = Wish(0, to_lead=True, in_sync=True, config_hash="one")


def candidate(url, name, tls=None):
    return Election(Etcd(parse_members(url), tls), "network", name)


def term(election, wish=EAGER, now=0):
    """The term after the first round that etcd answers."""
    return eventually(lambda: not (verdict := election.round(wish, now)).error and verdict).term


def test_each_term_has_a_later_generation_than_any_before_it(etcd):
    first, second = candidate(etcd.url, "first"), candidate(etcd.url, "second")
    assert term(first).ours
    seen = term(second, replace(EAGER, above=10**6))
    assert (seen.controller, seen.ours, seen.generation) == ("first", False, seen.revision)
    for above in (1000, 2**63 - 1, 2**63 + 2**62, 2**64 - 1):
        raised = term(first, replace(EAGER, above=above))
        assert raised.generation == (above + 1) % 2**64
    assert term(first, replace(EAGER, above=2**64 - 1, config_hash="two")) == replace(
        raised, config_hash="two"
    )
    first.resign()
    successor = term(second)
    assert successor.ours and is_later(successor.generation, raised.generation)
    # The former leader has seen its successor's id on a switch, and cannot outbid it.
    assert term(first, replace(EAGER, above=successor.generation)) == replace(successor, ours=False)


def test_who_is_less_fit_to_lead_makes_way(etcd):
    election, differing = candidate(etcd.url, "first"), replace(EAGER, in_sync=False)
    assert term(election, differing, now=0) is None
    assert term(election, differing, now=1).ours
    assert term(election, replace(EAGER, to_lead=False)) is None
    assert term(election).ours
    assert term(election, now=31) is None, "its wish is old, so its own thread has hung"


def test_what_is_not_etcd_or_not_ours_is_an_error_and_the_next_member_is_tried(etcd):
    with HTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as web:
        threading.Thread(target=web.handle_request, daemon=True).start()
        wrong = f"http://127.0.0.1:{web.server_port}"
        election = candidate(f"{wrong},{etcd.url}", "first")
        assert election.round(EAGER, 0).error.startswith(f"{wrong}: ")
    assert term(election).ours
    Etcd(parse_members(etcd.url)).write_if("absent", 0, {"/gmanet/network/offset": ("many", 0)})
    assert "under /gmanet/network/ is not gmanet's" in election.round(EAGER, 0).error


@pytest.mark.parametrize(
    ("answers", "words"),
    [
        ([(429, '{"code": 8, "message": "too many requests"}')], "it says 'too many requests'"),
        ([(200, '{"error": {"code": 14, "message": "no leader"}}')], "it says 'no leader'"),
        ([(404, "not found"), (200, '{"etcdserver": "3.2.26"}')], "it is etcd 3.2.26, and 3.4 or later"),
        ([(404, "not found"), (404, "not found")], "what answers is not etcd"),
        ([(200, "[]")], "what answers is not etcd (HTTP status 200)"),
    ],
)
def test_the_answers_of_other_versions_and_servers_are_told_apart(answers, words):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, text = answers.pop(0)
            self.send_response(status)
            self.end_headers()
            self.wfile.write(text.encode())

        do_POST = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as web:
        for _ in answers:
            threading.Thread(target=web.handle_request, daemon=True).start()
        assert words in candidate(f"http://127.0.0.1:{web.server_port}", "first").round(EAGER, 0).error


def test_etcd_over_tls_with_a_client_certificate(idle_etcd, tmp_path):
    pem, key = tmp_path / "both.pem", tmp_path / "both.key"
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=etcd"
    make += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*make.split(), "-out", pem, "-keyout", key], check=True, capture_output=True)
    idle_etcd.url = url = idle_etcd.url.replace("http", "https")
    idle_etcd.start(
        f"--cert-file={pem}", f"--key-file={key}", f"--trusted-ca-file={pem}", "--client-cert-auth"
    )
    assert term(candidate(url, "first", client_context(pem, pem, key))).ours
    assert candidate(url, "nameless", client_context(pem, None, None)).round(EAGER, 0).error
    assert "verify failed" in candidate(url, "wary", client_context(None, pem, key)).round(EAGER, 0).error


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--etcd=127.0.0.1:1"], "is not the URL of an etcd"),
        (["--etcd=http://127.0.0.1:1,"], "'' is not the URL"),
        (["--etcd=http://127.0.0.1:99999"], "is not the URL"),
        (["--etcd=http://127.0.0.1:1/v3"], "is not the URL"),
        (["--etcd=http://me:secret@127.0.0.1:1"], "cannot hold a user or password"),
        (["--etcd=http://me:sec,ret@127.0.0.1:1"], "cannot hold a user or password"),
        (["--etcd-name=blue"], "need --etcd URL"),
        (["--etcd=http://127.0.0.1:1", "--etcd-name=a/b"], "is not a name"),
        (["--etcd=http://127.0.0.1:1", f"--etcd-ca={__file__}"], "must begin with https://"),
        (["--etcd=https://127.0.0.1:1", f"--etcd-key={__file__}"], "need each other"),
        (["--etcd=http://127.0.0.1:1", "--etcd-user=me"], "need each other"),
        (["--etcd=http://127.0.0.1:1", f"--etcd-token-file={__file__}"], "must hold one line"),
        (["--etcd=http://127.0.0.1:1", "--etcd-token-file=/dev/null"], "is not a regular file"),
    ],
)
def test_bad_options_are_refused(options, words):
    done = CliRunner().invoke(main, ["controller", "ba:4,1", *options])
    assert (done.exit_code, words in done.output, "secret" in done.output) == (2, True, False)


def test_the_members_of_a_repeated_option_add_up(monkeypatch):
    served = []
    monkeypatch.setattr(service, "serve", lambda _, settings: served.append(settings))
    monkeypatch.setattr(logging, "basicConfig", lambda **_: None)
    urls = [f"http://127.0.0.1:{port}" for port in (1, 2, 3)]
    options = ["--etcd", urls[0], "--etcd", f"{urls[1]},{urls[2]}", "--etcd", urls[0]]
    assert CliRunner().invoke(main, ["controller", "ba:4,1", *options]).exit_code == 0
    assert [member.url for member in served[0].etcd.members] == urls
