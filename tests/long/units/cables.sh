#!/bin/sh
# bank - zurich - vienna - clearing, and a second cable from bank to the controller's HTTP address.
set -e
ip link add zurich-eth2 type veth peer name vienna-eth2
ip link add zurich-eth1 type veth peer name eth0 netns bank
ip link add vienna-eth1 type veth peer name eth0 netns clearing
ip link add manage type veth peer name manage netns bank
ip address add 198.51.100.1/24 dev manage
ip link set manage up
ip -n bank address add 198.51.100.2/24 dev manage
ip -n bank link set manage up
ip -n bank address add 10.1.0.1/8 dev eth0
ip -n clearing address add 10.2.0.1/8 dev eth0
ip -n bank link set eth0 up
ip -n clearing link set eth0 up
