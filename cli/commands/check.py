"""`gmanet check`."""

import click

from ...allocation import Network
from ...allocation.advice import advice, advice_needs_a_plan, application_advice, idle_remarks, meter_remarks
from ...allocation.judgement import drain_remarks, judge_network, lane_remarks
from ...allocation.plan import limits_bursts
from ...domains import Domain
from ...domains.advice import domain_advice
from ..options import as_in_its_file, network_argument
from ..planning import plan_with_progress
from ..printing.contracts import note_broken
from ..printing.listing import counted
from ..printing.output import echo, note


@click.command("check")
@network_argument
def command(network: Network) -> None:
    """Validate NETWORK, and report every error at once.

    Exits with 1 if a contract under paths.require is broken, or is protected and would be by one link's
    failure. Warns of any other that a failure would break.

    NETWORK is a network file (YAML); a GraphML, GML, node-link JSON, CSV, SNDlib, CAIDA or MiniEdit file; a
    Mininet script as FILE.py:NAME; or one of mn:linear,4, ba:N,M[,SEED], tight:N, fat-tree:K,
    leaf-spine:LEAVES,SPINES,HOSTS_PER_LEAF, ring:N, dumbbell:N, zoo:NAME and sndlib:NAME.
    """
    whole = as_in_its_file(network)
    for warning in (*advice(network), *(domain_advice(whole) if isinstance(whole, Domain) else ())):
        note(f"warning: {warning}")
    may_shorten = limits_bursts(network)
    plan = plan_with_progress(network) if may_shorten or advice_needs_a_plan(network) else None
    for remark in (
        *(meter_remarks(plan) if plan and may_shorten else ()),
        *application_advice(network, plan),
        *((*idle_remarks(plan), *drain_remarks(plan)) if plan else ()),
        *lane_remarks(network),
    ):
        note(f"warning: {remark}")
    judgement = judge_network(network, every_failure=True)
    contracts = judgement.planned
    for risk in judgement.risks():
        note(f"warning: {risk}")
    if contracts and any(switch.domain for switch in network.switches):
        note("warning: contracts are judged for one controller, and independent domains do not keep them")
    if note_broken(judgement):
        raise click.exceptions.Exit(1)
    switches = counted(len(network.switches), "switch", "switches")
    hosts, links = (
        counted(len(network.hosts) - len(network.borders), "host"),
        counted(len(network.links), "link"),
    )
    links += f", {counted(len(network.borders), 'neighbour')}" if network.borders else ""
    kept = f", {counted(len(contracts), 'contract')} kept" if contracts else ""
    kept += f" but for {len(judgement.suffering):,} during the drain" * bool(judgement.suffering)
    echo(f"ok: {switches}, {hosts}, {links}{kept}")
