"""From bridges that were built by hand, and are in use, to a network in sync."""

import json
import re
import shlex

import pytest
from dummy_switches import eventually
from fresh_checkout import ROOT
from hand_built import CABLES, DPIDS, GMANET, HOSTS, device, hand_built, mac

from gmanet import load_network

pytestmark = [pytest.mark.lab, pytest.mark.untimed]

PINGS = 'ping -q -i 0.005 -w 120 "$0" & until [ -e "$1" ]; do sleep 0.05; done; kill $!'


@pytest.fixture
def machine():
    with hand_built() as built:
        yield built


def cables(network):
    return {frozenset({(link.a, link.a_port), (link.b, link.b_port)}) for link in network.links}


def discover_under_traffic(machine, folder, *options):
    def echoes(host):
        """How many pings it has sent, and how many answers it has got."""
        lines = machine.output(*machine.on(host), "grep", "^Icmp:", "/proc/net/snmp").splitlines()
        counts = dict(zip(*map(str.split, lines), strict=True))
        return int(counts["OutEchos"]), int(counts["InEchoReps"])

    before, stop = machine.state(), folder / "stop"
    pairs = ("xy", "zw")
    senders = [machine.spawn(*machine.on(a), "sh", "-c", PINGS, HOSTS[b][2], stop) for a, b in pairs]
    eventually(lambda: all(echoes(source)[1] for source, _ in pairs))
    done = machine.run(*GMANET, "discover", "--listen=2", *options)
    stop.touch()
    for sender, (source, _) in zip(senders, pairs, strict=True):
        machine.lab.wait(sender)
        eventually(lambda source=source: len(set(echoes(source))) == 1, 20)
        print(f"{source} sent {echoes(source)[0]} pings, and all were answered")
    assert machine.state() == before
    return done


def documented(word):
    """The commands of the manual's block that has this word."""
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/cut-over.md").read_text(), re.DOTALL)
    return next(block for block in blocks if word in block)


def go_back(machine, folder):
    ports = [*(end for cable in CABLES for end in cable), *(host[:2] for host in HOSTS.values())]
    script = [documented("replace-flows")]
    for bridge in DPIDS:
        script.append(
            shlex.join(["give_back", bridge, *(device(*port) for port in ports if port[0] == bridge)])
        )
    machine.output("sh", "-ec", "\n".join([f"cd {folder}", *script]))


def test_the_file_brings_them_into_sync_with_no_dpid_or_port_changed(machine, tmp_path):
    file, identities = tmp_path / "network.yaml", machine.identities()
    done = discover_under_traffic(machine, tmp_path, "-o", file)
    assert done.returncode == 0, done.stderr
    text = file.read_text()
    network = load_network(file)
    assert cables(network) == set(map(frozenset, CABLES))
    assert all(network.switch_by_name[name].dpid == dpid for name, dpid in DPIDS.items() if dpid)
    placed = {(host.switch, host.port): host for host in network.hosts}
    assert placed.keys() == {host[:2] for host in HOSTS.values()}
    for name in "xyzw":
        host = placed[HOSTS[name][:2]]
        assert (host.address, host.mac, host.prefixes) == (HOSTS[name][2], mac(name), ())
    assert text.count("no IPv4 sender was seen") == 1 and "mgmt is left out" in text

    file.write_text(text.replace("1Gbps", "10Mbps"))
    flows = machine.flows()
    for bridge in DPIDS:
        machine.output("sh", "-ec", f"cd {tmp_path}; {documented('dump-flows')}save {bridge}")
    machine.spawn(*GMANET, "controller", file)
    for bridge in DPIDS:
        done = machine.run(*GMANET, "bridge", file, bridge, "--datapath=user", "--bfd-interval=2s", "--apply")
        assert done.returncode == 0, done.stderr
        assert "changed from" not in done.stdout and "gets its first controller" in done.stderr
    eventually(lambda: machine.run(*GMANET, "status").returncode == 0)
    assert machine.identities() == identities
    for source, target in ("xy", "zx", "wy"):
        machine.output(*machine.on(source), "ping", "-c1", "-W20", "-Q0xb8", HOSTS[target][2])

    # As if two machines had the bridges, of which the file is wrong in two places.
    file.write_text(file.read_text().replace("dpid: 77", "dpid: 78").replace(HOSTS["x"][2], "192.168.7.22"))
    parts = (("north", "east"), ("south", "west", "hub"))
    wrappers = [
        shlex.join(["sh", "-c", f'exec "$@" --bridge={" --bridge=".join(part)}', "sh", *GMANET])
        for part in parts
    ]
    machine.spawn(*machine.on("x"), "ping", "-w60", "-i0.1", HOSTS["y"][2])
    done = machine.run(
        *GMANET, "discover", "--listen=2", "--diff", file, *(f"--on={each}" for each in wrappers)
    )
    assert (done.returncode, done.stdout.splitlines()) == (
        1,
        [
            "hub: the dpid is 0x4d, and the file says 0x4e",
            "north port 21: 192.168.7.21 sends there, and is no address of the host north-host21",
        ],
    ), done.stderr
    assert json.loads(machine.output(*GMANET, "status", "--json"))["handler_errors"] == 0

    go_back(machine, tmp_path)
    assert machine.identities() == identities
    assert machine.flows() == flows
    machine.output(*machine.on("z"), "ping", "-c1", "-w20", HOSTS["w"][2])


def test_a_file_that_would_renumber_them_is_previewed_and_warned_of(machine, tmp_path):
    (file := tmp_path / "network.yaml").write_text(
        "switches: {west: {dpid: 5}, hub: {}}\n"
        "links: [{between: [west, hub], capacity: 1Mbps, ports: [12, 12]}]"
    )
    bridge = (*GMANET, "bridge", file, "west", "--datapath=user", "--bfd-interval=0")
    done = machine.run(*bridge, "--apply")
    assert done.returncode == 2 and "del-port" not in done.stderr
    assert f"add --port 1={device('west', 1)} --port 12={device('west', 12)}, or name them" in done.stderr

    machine.output("ovs-vsctl", "del-port", device("west", 1))
    bridge += (f"--port=1={device('west', 8)}", f"--port=12={device('west', 12)}")
    machine.output("ip", "link", "set", device("west", 12), "mtu", "1400")
    before = machine.state()
    preview = machine.run(*bridge, "--dry-run")
    assert (preview.returncode, machine.state()) == (0, before)
    assert preview.stdout.splitlines()[:4] == [
        "w8.lan: would set the queues (it lacks them)",
        "w12.lan: would change the MTU from 1400 to 1500, set the queues (it lacks them)",
        "west: dpid would change from 0x100000001 to 0x5",
        "w8.lan: port number would change from 8 to 1",
    ]
    done = machine.run(*bridge, "--apply")
    assert done.stdout.splitlines() == [
        "w8.lan: queues set",
        "w12.lan: MTU changed from 1400 to 1500, queues set",
        "west: dpid changed from 0x100000001 to 0x5",
        "w8.lan: port number changed from 8 to 1",
        "west: bridge updated",
    ]
    assert done.stderr == preview.stderr
    assert "To keep it, give the switch `dpid: 0x100000001`" in done.stderr
    assert "warning: w8.lan: port number changes from 8 to 1" in done.stderr
    assert machine.output(*bridge, "--dry-run") == "west: nothing to change\n"
