"""A host that asks for a neighbour as fast as it can."""

from scapy.all import ARP, Ether, ICMPv6ND_NS, ICMPv6NDOptSrcLLAddr, IPv6

# Takes a device, a count, a frame and the pid of ovs-vswitchd. Prints how long the sending took, and how many
# frames came meanwhile. A card's frames do not wait for a busy ovs-vswitchd, but a sender that shares its one
# processor does. So the daemon is paused, once a first frame has had it put its flow in the kernel.
STORM = """
import os, pathlib, signal, socket, sys, time
device, count, frame, daemon = sys.argv[1], int(sys.argv[2]), bytes.fromhex(sys.argv[3]), int(sys.argv[4])
def received():
    return int(pathlib.Path("/proc/net/dev").read_text().partition(f"{device}:")[2].split()[1])
raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
raw.bind((device, 0))
raw.send(frame)
time.sleep(0.2)
before, start = received(), time.monotonic()
os.kill(daemon, signal.SIGSTOP)
try:
    for sent in range(count):
        raw.send(frame)
        if sent % 100 == 0:
            time.sleep(0.002)  # Or the kernel's backlog would drop most frames before the datapath sees them.
finally:
    os.kill(daemon, signal.SIGCONT)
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
