"""A link's delay as Linux traffic control, for emulated networks."""

_HANDLE = "5:"
# A cable loses nothing, and the shaper at its start bounds what is on it. So this limit is never to be met.
_FRAMES = 10**8


def netem_command(device: str, delay_s: float) -> str:
    """The line for `tc -batch` that delays all that a device with no queues yet sends."""
    return f"qdisc add dev {device} root handle {_HANDLE} netem delay {delay_s * 1e6:.0f}us limit {_FRAMES}"


def behind_netem(device: str, delay_s: float, commands: list[str]) -> list[str]:
    """The lines that shape a device, changed so that frames wait out the delay and then join the queues."""
    root, *others = commands
    return [netem_command(device, delay_s), root.replace(" root ", f" parent {_HANDLE}1 ", 1), *others]
