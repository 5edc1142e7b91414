"""The manual's secured deployment, with Open vSwitch, a real Prometheus, and the dashboard's queries."""

import json
import re
import shutil
import subprocess
from contextlib import closing, contextmanager
from dataclasses import replace
from http.client import HTTPConnection
from urllib.parse import urlencode

import pytest
from dummy_switches import eventually, switches_and_controller
from fresh_checkout import ROOT
from small_networks import wired

from gmanet.allocation import Contract

pytestmark = [pytest.mark.lab, pytest.mark.untimed]

MANUAL = (ROOT / "docs/ports.md").read_text()
DASHBOARD = json.loads((ROOT / "deploy/grafana-dashboard.json").read_text())


def here(text):
    """On loopback, and for the three bridges of one Open vSwitch."""
    text = text.replace("ctl.example.org", "localhost").replace("192.0.2.1", "127.0.0.1")
    return text.replace("/CN=bern", "/CN=a -addext subjectAltName=DNS:b,DNS:c")


@contextmanager
def prometheus(folder, target):
    """With the shipped configuration, but in a hurry. Yields a function that gives a query's series."""
    shipped = (ROOT / "deploy/prometheus.yml").read_text()
    (folder / "prometheus.yml").write_text(
        shipped.replace("ctl.example.org:9653", target).replace("15s", "1s")
    )
    shutil.copy(ROOT / "deploy/alerts.yml", folder)
    log, argv = folder / "prometheus.log", ["prometheus", "--web.listen-address=127.0.0.1:0"]
    argv += ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]

    def query(expression):
        with closing(HTTPConnection(address, timeout=60)) as connection:
            connection.request("GET", f"/api/v1/query?{urlencode({'query': expression})}")
            answer = json.load(connection.getresponse())
        assert answer["status"] == "success", (expression, answer)
        return answer["data"]["result"]

    with log.open("w") as out, subprocess.Popen(argv, cwd=folder, stderr=out) as process:
        try:
            eventually(lambda: process.poll() is not None or "ready to receive" in log.read_text())
            assert process.poll() is None, log.read_text()
            address = re.search(r'"Listening on" address=(\S+)', log.read_text())[1]
            yield query
        finally:
            process.kill()


def test_every_panel_has_data_from_a_secured_controller(tmp_path, monkeypatch):
    subprocess.run(
        ["sh", "-ec", here(re.search(r"```sh\n(.*?)```", MANUAL, re.S)[1])], cwd=tmp_path, check=True
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GMANET_CA_FILE", "ca.pem")
    monkeypatch.setenv("GMANET_TOKEN_FILE", "operator.token")
    flags = re.search(r"gmanet controller network.yaml (.*?)\n\n", MANUAL, re.S)[1].replace("\\", "")
    network = wired("a-b b-c c-a")
    src, dst, _ = (host.name for host in network.hosts)
    network = replace(network, paths=replace(network.paths, require=(Contract(src, dst, 1000),)))
    with switches_and_controller() as (ovs, controller):
        controller.write(network)
        controller.start(*here(flags).split(), "--sync-interval=1", "--cache-wait=0.25")
        target = controller.http.replace("127.0.0.1", "localhost")
        with prometheus(tmp_path, target) as query:
            ovs.build(network)
            ovs.vsctl("set-ssl", *(tmp_path / name for name in ("bern.key", "bern.pem", "ca.pem")))
            ovs.point("abc", f"ssl:{controller.listen}")
            controller.until_in_sync()
            ovs.set_port("c", 2, up=False)
            queries = {
                each["expr"].replace("$instance", target).replace("$__rate_interval", "1m"): (panel, each)
                for panel in DASHBOARD["panels"]
                for each in panel["targets"]
            }
            eventually(lambda: query('gmanet_problem{kind="link_down"}') and query("gmanet_healthy == 1"))
            found = {}
            for expression, (panel, each) in queries.items():
                series = found[panel["title"]] = eventually(lambda: query(expression))  # noqa: B023
                assert (
                    set(re.findall(r"{{(\w+)}}", each.get("legendFormat", ""))) <= series[0]["metric"].keys()
                )
            jobs = {
                name: {each["metric"]["job"] for each in query(f"gmanet_{name}")}
                for name in ("healthy", "path_meter_bytes_per_second")
            }
    assert jobs == {"healthy": {"gmanet"}, "path_meter_bytes_per_second": {"gmanet-paths"}}
    values = {
        title: [each["value"][1] for each in found[title]]
        for title in ("Controller", "Links down", "Broken contracts", "Pairs cut off")
    }
    assert list(values.values()) == [["1"], ["1"], ["0"], ["0"]]
    assert "link_down" in [each["metric"]["kind"] for each in found["Problems"]]
