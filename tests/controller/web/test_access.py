"""HTTPS, tokens and the Host check, on one real controller."""

import json
import ssl
from base64 import b64encode
from contextlib import ExitStack, closing
from http.client import HTTPSConnection

import pytest
from certificates import certificate
from click.testing import CliRunner
from dummy_switches import RunningController, eventually
from small_networks import wired
from wired_domain import triangle

from gmanet.allocation import InputError, MachineError
from gmanet.cli.main import main
from gmanet.controller.credentials import Keyring, exposures
from gmanet.controller.settings import Guards, Settings
from gmanet.controller.web.access import Access, Grant, digest
from gmanet.controller.web.client import fetch_status, follow_pacing
from gmanet.controller.web.connections import Request
from gmanet.devices.address import parse_address

NETWORK = wired("a-b")
MINE, OTHER = (host.name for host in NETWORK.hosts)
ALL, HOST, SWITCH = (letter * 16 for letter in "xyz")
TOKENS = f"# Who reads what.\n{ALL} all\n{HOST} host {MINE}\n\n{SWITCH}\tswitch a\n"
LOOPBACK = parse_address("0")


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("access")
    authority = certificate(folder, "ca")
    certificate(folder, "web", authority)
    for name, text in {"tokens": TOKENS, "all": ALL, "host": f"{HOST}\n", "wrong": "w" * 16}.items():
        (folder / name).write_text(text)
    files = {"cert": "web.pem", "key": "web.key", "tokens": "tokens"}
    with ExitStack() as stack:
        controller = RunningController(folder, stack)
        controller.write(NETWORK)
        controller.start(
            "--http-name=Gmanet.example", *(f"--http-{k}={folder / n}" for k, n in files.items())
        )
        yield controller, folder, authority


@pytest.fixture
def controller(served, monkeypatch):
    monkeypatch.setenv("GMANET_CA_FILE", str(served[1] / "ca.pem"))
    monkeypatch.setenv("GMANET_TOKEN_FILE", str(served[1] / "all"))
    return served[0]


def connect(controller):
    context = ssl.create_default_context(cafile=controller.file.with_name("ca.pem"))
    return closing(HTTPSConnection(controller.http, context=context, timeout=30))


def code(controller, page, token=ALL, **headers):
    with connect(controller) as connection:
        connection.request("GET", page, headers={"Authorization": f"Bearer {token}", **headers})
        return connection.getresponse().status


@pytest.mark.parametrize(
    ("page", "readers"),
    [
        *((page, "") for page in ("/status", "/switches", "/paths", "/metrics", "/metrics?paths=none")),
        (f"/pacing?host={MINE}", HOST),
        (f"/pacing?host={OTHER}", ""),
        (f"/pacing?host={MINE}&host={OTHER}", ""),
        (f"/part?host={MINE}", HOST),
        (f"/part?host={NETWORK.hosts[0].address}", HOST),
        (f"/part?host={OTHER}", ""),
        ("/part?switch=a", SWITCH),
        ("/part?switch=b", ""),
        (f"/part?switch=a&host={OTHER}", ""),
    ],
)
def test_a_token_reads_only_what_is_its_own(controller, page, readers):
    assert [code(controller, page, token) for token in (ALL, "", "w" * 16)] == [200, 401, 401]
    for token in (HOST, SWITCH):
        assert code(controller, page, token) == (200 if token == readers else 403)


def test_a_switch_reads_the_pacing_of_its_own_borders_alone():
    network = triangle().network
    for switch in network.switch_by_name:
        access = Access(tokens={digest(SWITCH): Grant("switch", switch)})
        for host in network.hosts:
            refusal = access.refusal(
                Request("/pacing", f"host={host.name}", "", f"Bearer {SWITCH}", ""), network
            )
            assert (refusal is None) == (bool(host.border) and host.switch == switch)
    assert network.borders


def test_a_browser_gives_the_token_as_a_password(controller):
    given = [b64encode(f"anyone:{password}".encode()).decode() for password in (ALL, "no")]
    codes = [code(controller, "/status", Authorization=f"Basic {each}") for each in (*given, "\xff!")]
    assert codes == [200, 401, 401]


def test_only_the_given_names_and_the_own_address_are_answered(controller):
    names = ("gmanet.example", "GMANET.example.:443", controller.http, "other.example", "192.0.2.1", "")
    assert [code(controller, "/status", Host=name) for name in names] == [200] * 3 + [421] * 3


def test_a_host_gets_its_part_and_follows_over_one_connection(controller, monkeypatch):
    monkeypatch.setenv("GMANET_TOKEN_FILE", str(controller.file.with_name("host")))
    result = CliRunner().invoke(main, ["host", controller.url, MINE, "--export", "-"])
    assert json.loads(result.stdout)["name"] == MINE
    ask = follow_pacing(controller.url)
    version = ask(MINE, "")["version"]
    monkeypatch.setenv("GMANET_CA_FILE", "/no/such/file")  # Which a new connection would need.
    assert ask(MINE, version).keys() == {"version", "settled"}
    with pytest.raises(MachineError, match=f"reads only the part and pacing of the host '{MINE}'"):
        ask(OTHER, "")


@pytest.mark.parametrize(
    ("variable", "file", "exit_code", "words"),
    [
        (
            "GMANET_TOKEN_FILE",
            "",
            3,
            "'a token is needed'. Name the file with your token in GMANET_TOKEN_FILE",
        ),
        ("GMANET_TOKEN_FILE", "wrong", 3, "the token is not in --http-tokens"),
        ("GMANET_TOKEN_FILE", "tokens", 2, "must hold one token"),
        ("GMANET_TOKEN_FILE", "absent", 2, "cannot be read"),
        ("GMANET_CA_FILE", "", 3, "name its authority's certificate in GMANET_CA_FILE"),
        ("GMANET_CA_FILE", "all", 2, "cannot read a PEM certificate"),
    ],
)
def test_status_says_what_it_lacks(controller, monkeypatch, variable, file, exit_code, words):
    monkeypatch.setenv(variable, file and str(controller.file.with_name(file)))
    result = CliRunner().invoke(main, ["status", "--http", controller.url])
    assert (result.exit_code, words in result.output) == (exit_code, True), result.output


def test_plain_http_is_not_served_beside_https(controller):
    with pytest.raises(MachineError, match="after https:// if it has --http-cert"):
        fetch_status(controller.http)
    assert "Traceback" not in controller.log()


def test_a_reload_takes_new_tokens_and_a_new_certificate_or_nothing(controller, served):
    def serial():
        with connect(controller) as connection:
            connection.connect()
            return connection.sock.getpeercert()["serialNumber"]

    _, folder, authority = served
    certificate(folder, "web", authority, serial=2)
    (folder / "tokens").write_text(f"{ALL} all\n{HOST} host nobody\n")
    controller.reload("not a network")
    assert (serial(), code(controller, "/part?switch=a", SWITCH)) == ("01", 200)
    controller.reload(NETWORK)
    assert (serial(), code(controller, "/part?switch=a", SWITCH)) == ("02", 401)
    assert code(controller, "/pacing?host=nobody", HOST) == 403
    eventually(lambda: "a token reads nothing: unknown host 'nobody'" in controller.log())
    (folder / "tokens").write_text(TOKENS)
    controller.reload(NETWORK)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("# Nothing.\n", "has no token"),
        (f"{ALL}\n", ":1: write `TOKEN all`"),
        (f"host a {ALL}\n", ":1: write `TOKEN all`"),
        (f"\n{ALL} host\n", ":2: write `TOKEN all`"),
        ("secret all\n", ":1: a token has at least 16"),
        (f"{ALL} all\n{ALL} host a\n", ":2: an earlier line has the same token"),
    ],
)
def test_a_bad_line_of_tokens_is_named_and_never_quoted(tmp_path, text, words):
    (tmp_path / "tokens").write_text(text)
    with pytest.raises(InputError, match=words) as error:
        Keyring(Settings(LOOPBACK, LOOPBACK, guards=Guards(http_tokens=tmp_path / "tokens")))
    assert ALL not in str(error.value) and "secret" not in str(error.value)


def test_what_is_open_to_other_machines_is_warned_of():
    def wanted(settings, host):
        return [warning.rpartition("give ")[2] for warning in exposures(settings, host, host)]

    plain, files = Settings(LOOPBACK, LOOPBACK), ("cert", "key", "ca")
    assert wanted(plain, "127.0.0.1") == wanted(plain, "::1") == []
    assert wanted(plain, "0.0.0.0") == [
        "--tls-cert, --tls-key, --tls-ca and --tls-check-names",
        "--http-cert and --http-key",
        "--http-tokens",
    ]
    for checks_names in (False, True):
        guarded = Settings(
            LOOPBACK, LOOPBACK, tls=files, guards=Guards(checks_names, None, files[:2], "tokens")
        )
        assert wanted(guarded, "192.0.2.1") == ["--tls-check-names"] * (not checks_names)
