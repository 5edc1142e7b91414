"""The controller's options, shared by `gmanet controller` and `python -m gmanet.controller`."""

import logging
import math
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..allocation import GmanetError, InputError
from ..devices.address import DEFAULT_HTTP, DEFAULT_LISTEN, parse_address
from ..enforcement import Layout
from .openflow.framework import FRAMEWORKS
from .settings import EtcdSettings, Guards, Settings, Timing
from .standby.etcd import Login, parse_members

if TYPE_CHECKING:
    from .network_source import NetworkSource


def _id_range(text: str) -> range:
    if not (found := re.fullmatch(r"\s*([0-9]{1,10})\s*-\s*([0-9]{1,10})\s*", text)):
        raise InputError(f"{text!r} is not a range: write FIRST-LAST, such as 1-1000")
    return range(int(found[1]), int(found[2]) + 1)


def _election_name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,100}", text):
        raise InputError(
            f"{text!r} is not a name: use up to 100 letters, digits, dots, dashes and underscores"
        )
    return text


def _host_name(text: str) -> str:
    with suppress(ValueError):
        return str(ip_address(text.strip("[]")))
    if not re.fullmatch(r"[\w-]+(\.[\w-]+)*\.?", text, re.ASCII):
        raise InputError(f"{text!r} is not a host's name: write it without a port, as in gmanet.example.org")
    return text.lower().removesuffix(".")


def _option(name: str, metavar: str, kind: Any, default: object, text: str) -> Callable[[Any], Any]:
    return click.option(name, metavar=metavar, type=kind, default=default, show_default=True, help=text)


def _seconds(name: str, least: float, default: float, text: str) -> Callable[[Any], Any]:
    def seconds(value: str) -> float:
        with suppress(ValueError):
            if least <= float(value) < math.inf:
                return float(value)
        raise InputError(f"{value} is not a number of seconds from {least:g} up")

    return _option(name, "S", seconds, default, text)


_PEM = click.Path(exists=True, dir_okay=False, path_type=Path)
_IDS = f"{Layout.meter_ids.start}-{Layout.meter_ids.stop - 1}"
_OPTIONS = (
    _option("--listen", "HOST:PORT", parse_address, DEFAULT_LISTEN, "Where switches connect."),
    _option(
        "--http",
        "HOST:PORT",
        parse_address,
        DEFAULT_HTTP,
        "Where the live page, status and metrics are served.",
    ),
    click.option("--watch", is_flag=True, help="Reload when the file changes, as on SIGHUP."),
    _seconds("--hold-down", 0, Timing.hold_down_s, "How long a link must be up before paths move back."),
    _seconds("--sync-interval", 0.1, Timing.sync_interval_s, "How often each switch is read and repaired."),
    _seconds("--startup-wait", 0, Timing.startup_wait_s, "How long the first switch waits for the others."),
    _seconds("--cache-wait", 0, Timing.cache_wait_s, "How long a switch may keep using a removed flow."),
    _seconds("--grace", 0, Timing.grace_s, "How long other domains get to follow a change of an offer."),
    _option("--first-table", "N", int, Layout.first_table, "The first of the six flow tables to use."),
    _option("--meter-ids", "FIRST-LAST", _id_range, _IDS, "The meter ids that are ours."),
    click.option("--no-meters", is_flag=True, help="Install no meters, to see what they are for."),
    click.option("--no-local-repair", is_flag=True, help="Install no groups that lead round a dead link."),
    _option("--tls-cert", "FILE", _PEM, None, "The controller's certificate. Turns TLS on."),
    _option("--tls-key", "FILE", _PEM, None, "Its private key."),
    _option("--tls-ca", "FILE", _PEM, None, "The authority that signs the switches' certificates."),
    click.option(
        "--tls-check-names", is_flag=True, help="A switch's certificate must have its name or datapath id."
    ),
    _option("--tls-revoked", "FILE", _PEM, None, "The serial numbers of certificates to refuse, one a line."),
    _option("--http-cert", "FILE", _PEM, None, "The certificate for --http. Turns HTTPS on."),
    _option("--http-key", "FILE", _PEM, None, "Its private key."),
    _option(
        "--http-tokens",
        "FILE",
        _PEM,
        None,
        "Serve only those with a token. Each line is `TOKEN all`, `TOKEN host NAME` or `TOKEN switch NAME`.",
    ),
    click.option(
        "--http-name",
        multiple=True,
        metavar="NAME",
        type=_host_name,
        help="Answer only to this name, and to the controller's own address. Repeatable.",
    ),
    click.option(
        "--etcd",
        multiple=True,
        metavar="URL[,URL]",
        type=parse_members,
        help="Be one of several controllers, of which one leads. Repeatable, for the members of one etcd.",
    ),
    _option("--etcd-name", "NAME", _election_name, EtcdSettings.name, "Tells networks on one etcd apart."),
    _option("--etcd-ca", "FILE", _PEM, None, "The authority that signs etcd's certificate."),
    _option("--etcd-cert", "FILE", _PEM, None, "The certificate to show to etcd."),
    _option("--etcd-key", "FILE", _PEM, None, "Its private key."),
    _option("--etcd-user", "NAME", str, None, "The user to log in to etcd as."),
    _option("--etcd-password-file", "FILE", _PEM, None, "A file with that user's password."),
    _option("--etcd-token-file", "FILE", _PEM, None, "A file with a token for etcd, in place of a user."),
    click.option(
        "--framework",
        type=click.Choice(FRAMEWORKS),
        default=FRAMEWORKS[0],
        show_default=True,
        help="What to run on.",
    ),
    click.option("--app", multiple=True, metavar="MODULE", help="Also run this application. Repeatable."),
)


def controller_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options that `run` takes."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def run(source: "NetworkSource", given: dict[str, Any]) -> None:
    """Run the controller with the values of `controller_options`."""
    from .service import serve

    tls = given["tls_cert"], given["tls_key"], given["tls_ca"]
    if any(tls) and not all(tls):
        raise InputError("TLS needs all of --tls-cert, --tls-key and --tls-ca")
    settings = Settings(
        given["listen"],
        given["http"],
        Layout(
            given["first_table"], given["meter_ids"], not given["no_meters"], not given["no_local_repair"]
        ),
        Timing(
            given["hold_down"],
            given["sync_interval"],
            given["startup_wait"],
            cache_wait_s=given["cache_wait"],
            grace_s=given["grace"],
        ),
        given["watch"],
        tls if all(tls) else None,
        given["framework"],
        given["app"],
        _etcd_settings(given),
        _guards(given),
    )
    logging.basicConfig(
        stream=sys.stderr, format="%(asctime)s %(levelname)s %(message)s", level=logging.INFO, force=True
    )
    serve(source, settings)


def _guards(given: dict[str, Any]) -> Guards:
    if (given["tls_check_names"] or given["tls_revoked"]) and not given["tls_ca"]:
        raise InputError("--tls-check-names and --tls-revoked need --tls-cert, --tls-key and --tls-ca")
    tls = given["http_cert"], given["http_key"]
    if any(tls) and not all(tls):
        raise InputError("--http-cert and --http-key need each other")
    return Guards(
        given["tls_check_names"],
        given["tls_revoked"],
        tls if all(tls) else None,
        given["http_tokens"],
        frozenset(given["http_name"]),
    )


def _etcd_settings(given: dict[str, Any]) -> EtcdSettings | None:
    members = tuple(dict.fromkeys(member for listed in given["etcd"] for member in listed))
    name = given["etcd_name"]
    tls = given["etcd_ca"], given["etcd_cert"], given["etcd_key"]
    login = _etcd_login(given["etcd_user"], given["etcd_password_file"], given["etcd_token_file"])
    if not members:
        if any(tls) or login or name != EtcdSettings.name:
            raise InputError("--etcd-name and the other options for etcd need --etcd URL")
        return None
    if bool(given["etcd_cert"]) != bool(given["etcd_key"]):
        raise InputError("--etcd-cert and --etcd-key need each other")
    if any(tls) and not all(member.secure for member in members):
        raise InputError("with --etcd-ca or --etcd-cert, every URL in --etcd must begin with https://")
    return EtcdSettings(members, name, tls, login)


def _etcd_login(user: str | None, password_file: Path | None, token_file: Path | None) -> Login | None:
    if bool(user) != bool(password_file):
        raise InputError("--etcd-user and --etcd-password-file need each other")
    if user and token_file:
        raise InputError("give either --etcd-user or --etcd-token-file")
    if not (file := password_file or token_file):
        return None
    login = Login(user, file)
    login.secret()
    return login


@click.command()
@click.argument("network")
@controller_options
def main(network: str, **given: Any) -> None:
    """Enforce the plan of NETWORK on its switches."""
    from .network_source import NetworkSource

    try:
        run(NetworkSource(network), given)
    except GmanetError as error:
        click.echo(f"error: {error}", err=True)
        raise SystemExit(2 if isinstance(error, InputError) else 3) from None
