"""A network with the numbers of the paper's worked examples (section 3), written as a network file.

ha1 - A1 - A - B - C - D - hd        A1, B and C carry the paper's three paths.
           |   |   |
     ha2 - A2  hb  hc
"""

MBPS = 10**6

# Each entry holds in both directions.
_ENTRIES_MBPS = {
    "A1": {("ha1", "A"): 1},
    "A2": {("ha2", "A"): 2},
    "A": {("A1", "B"): 1, ("A1", "A2"): 1, ("A2", "B"): 1},
    "B": {("A", "C"): 2, ("A", "hb"): 2, ("C", "hb"): 2},
    "C": {("B", "hc"): 1, ("B", "D"): 3},
    "D": {("C", "hd"): 3},
}


def write_worked_example(path, a1_to_b_mbps=1):
    """Write the file and return its name. The paper raises A's entry between A1 and B from 1 to 9."""
    lines = ["version: 1", "switches:"]
    for switch, entries in _ENTRIES_MBPS.items():
        rows = {}
        for (i, j), rate in entries.items():
            rate = a1_to_b_mbps if (i, j) == ("A1", "B") else rate
            rows.setdefault(i, []).append(f"{j}: {rate}Mbps")
            rows.setdefault(j, []).append(f"{i}: {rate}Mbps")
        lines += [f"  {switch}:", "    policy:"]
        lines += [f"      {i}: {{{', '.join(row)}}}" for i, row in rows.items()]
    lines.append("hosts:")
    lines += [f"  h{s.lower()}: {{switch: {s}, capacity: 10Mbps}}" for s in _ENTRIES_MBPS if s != "A"]
    lines.append("links:")
    lines += [
        f"  - {{between: [{ends}], capacity: 10Mbps}}" for ends in ("A1, A", "A2, A", "A, B", "B, C", "C, D")
    ]
    path.write_text("\n".join(lines) + "\n")
    return str(path)
