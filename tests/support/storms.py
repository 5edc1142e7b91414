"""A host that asks for a neighbour as fast as it can."""

from scapy.all import ARP, Ether, ICMPv6ND_NS, ICMPv6NDOptSrcLLAddr, IPv6

# Takes a device, a count and a frame. Prints how long the sending took, and how many frames came meanwhile.
# It runs in real time, since frames from a network card do not wait for ovs-vswitchd to get the processor.
STORM = """
import os, pathlib, socket, sys, time
os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
device, count, frame = sys.argv[1], int(sys.argv[2]), bytes.fromhex(sys.argv[3])
def received():
    return int(pathlib.Path("/proc/net/dev").read_text().partition(f"{device}:")[2].split()[1])
raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
raw.bind((device, 0))
before, start = received(), time.monotonic()
for _ in range(count):
    raw.send(frame)
took_s = time.monotonic() - start
time.sleep(2)
print(f"{took_s:.3f}", received() - before)
"""


def requests(host, wanted):
    """The ARP request and the neighbour solicitation of one host for another, in hexadecimal."""
    arp = Ether(src=host.mac, dst="ff:ff:ff:ff:ff:ff") / ARP(
        hwsrc=host.mac, psrc=host.address, pdst=wanted.address
    )
    solicitation = (
        Ether(src=host.mac, dst=wanted.mac)
        / IPv6(src=host.address6, dst=wanted.address6)
        / ICMPv6ND_NS(tgt=wanted.address6)
        / ICMPv6NDOptSrcLLAddr(lladdr=host.mac)
    )
    return bytes(arp).hex(), bytes(solicitation).hex()
