#!/usr/bin/env bash
# A machine on which to practise an operator's tasks: see docs/practice.md.
#
# It opens a shell with an Open vSwitch of its own, three bridges that were set up by hand, and two hosts.
# All of that lives in new namespaces, so the kernel removes it when the shell ends.
set -euo pipefail

examples=$(dirname "$(readlink -f "$0")")
PATH=${GMANET_VENV:-$examples/../.venv}/bin:$PATH:/usr/sbin:/sbin

fail() {
    echo "error: $1" >&2
    exit 3
}

if (($$ != 1)) || [[ ${1:-} != inside ]]; then
    ((EUID == 0)) || fail "this needs root: run sudo $0"
    for program in gmanet ovs-vswitchd ethtool; do
        command -v "$program" >/dev/null || fail "$program is missing: run deploy/install.sh lab"
    done
    exec unshare --net --mount --pid --mount-proc --kill-child "$0" inside
fi

# Read first, as the checkout may lie under /run.
network=$(<"$examples/practice.yaml")
mount -t tmpfs practice /run
mount -t sysfs sysfs /sys
mkdir /run/practice /run/openvswitch
cd /run/practice
echo "$network" >network.yaml
export OVS_{RUN,DB,LOG,SYSCONF}DIR=/run/openvswitch PYTHONDONTWRITEBYTECODE=1
sysctl -qw net.ipv6.conf.default.disable_ipv6=1
ip link set lo up

ovsdb-tool create
daemon=(-vconsole:off -vsyslog:off --detach --pidfile --log-file)
ovsdb-server "${daemon[@]}" --remote=punix:/run/openvswitch/db.sock
ovs-vsctl --no-wait init
ovs-vswitchd "${daemon[@]}"

# Port N of a bridge is the device BRIDGE-ethN, which is also what gmanet expects unless it is told otherwise.
plug() {
    ip link set "$1" up
    ovs-vsctl add-port "${1%-*}" "$1" -- set Interface "$1" ofport_request="${1##*eth}"
}

cable() {
    ip link add "$1" type veth peer name "$2"
    plug "$1"
    plug "$2"
}

host() {
    ip netns add "$1"
    ip netns exec "$1" sysctl -qw net.ipv6.conf.default.disable_ipv6=1
    ip link add "$2" type veth peer name eth0 address "00:00:00:00:00:0$3" netns "$1"
    ip -n "$1" address add "10.0.0.$3/24" dev eth0
    ip -n "$1" link set eth0 up
    # Userspace Open vSwitch would forward TCP with unfinished checksums.
    ip netns exec "$1" ethtool -K eth0 tx off >/dev/null
    plug "$2"
}

for n in 1 2 3; do
    ovs-vsctl add-br "s$n" -- set Bridge "s$n" datapath_type=netdev fail_mode=secure \
        other_config:datapath-id="000000000000000$n"
done
host alice s1-eth1 1
host bob s3-eth1 2
cable s1-eth2 s2-eth1
cable s2-eth2 s3-eth2
for bridge in s1 s2 s3; do
    ovs-ofctl add-flow "$bridge" in_port=1,actions=output:2
    ovs-ofctl add-flow "$bridge" in_port=2,actions=output:1
done

PS1='practice# ' HISTFILE='' exec bash --norc
