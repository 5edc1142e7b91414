"""Where the modules and names of earlier releases are now. This is the one place that knows the old paths.

`import gmanet` installs the finder below. An old path then gives the very module that is at the new one,
unless some of its names have gone elsewhere: those are looked up when they are first asked for.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

# Below `gmanet`: from the old path of a module to the new.
MODULES = {
    "allocation.binding": "allocation.model.building.binding",
    "allocation.build": "allocation.model.building.assembly",
    "allocation.checks": "allocation.model.building.checks",
    "allocation.choice": "allocation.paths.choice",
    "allocation.compiled": "allocation.paths.kernel_search",
    "allocation.defaults": "allocation.model.building.defaults",
    "allocation.demand_fitting": "allocation.fit.to_demands",
    "allocation.fabric": "allocation.paths.fabric",
    "allocation.fitting": "allocation.fit.counting",
    "allocation.graphs": "allocation.model.graphs",
    "allocation.kernels": "allocation.paths.kernels",
    "allocation.matrix": "allocation.model.matrix",
    "allocation.model.build": "allocation.model.building.assembly",
    "allocation.names": "allocation.model.names",
    "allocation.paths.compiled": "allocation.paths.kernel_search",
    "allocation.paths.compiling": "allocation.paths.jit",
    "allocation.policy": "allocation.model.policy",
    "allocation.score": "allocation.fit.score",
    "allocation.search": "allocation.paths.search",
    "allocation.survey": "allocation.paths.survey",
    "allocation.table.contracts": "allocation.contract_states",
    "allocation.table.detours": "allocation.placement.backups",
    "allocation.table.planning": "allocation.placement.initial",
    "cli.bridge": "cli.commands.bridge",
    "cli.check": "cli.commands.check",
    "cli.controller": "cli.commands.controller",
    "cli.cover": "cli.commands.cover",
    "cli.diff_tables": "cli.printing.diff_tables",
    "cli.explain": "cli.commands.explain",
    "cli.export": "cli.commands.export",
    "cli.fit": "cli.commands.fit",
    "cli.lab": "cli.commands.lab",
    "cli.listing": "cli.printing.listing",
    "cli.output": "cli.printing.output",
    "cli.plan": "cli.commands.plan",
    "cli.plan_tables": "cli.printing.plan_tables",
    "cli.progress": "cli.printing.progress",
    "cli.status": "cli.commands.status",
    "cli.study": "cli.commands.study",
    "cli.verify": "cli.commands.verify",
    "controller.address": "devices.address",
    "controller.bridge": "devices.bridge_setup",
    "controller.bridge_devices": "devices.ports",
    "controller.bridge_reading": "devices.ovsdb_reading",
    "controller.cabling": "controller.cables.cabling",
    "controller.channel": "controller.openflow.channel",
    "controller.client": "controller.web.client",
    "controller.config": "controller.network_source",
    "controller.framework": "controller.openflow.framework",
    "controller.links.cabling": "controller.cables.cabling",
    "controller.links.probing": "controller.cables.probing",
    "controller.listener": "controller.openflow.listener",
    "controller.metrics": "controller.web.metrics",
    "controller.programs": "devices.programs",
    "controller.session": "controller.openflow.session",
    "controller.status": "controller.web.status",
    "controller.sync.cable_check": "controller.cables.check",
    "controller.sync.pacing": "controller.sync.throttle",
    "controller.sync.probation": "controller.cables.probation",
    "controller.tls": "controller.openflow.tls",
    "controller.web.queues": "controller.web.queue_findings",
    "controller.wire": "controller.openflow.wire",
    "devices.checks.queues": "devices.checks.queue_check",
    "devices.host.queues": "devices.host.pacer_classes",
    "enforcement.bridge": "devices.bridge",
    "enforcement.bridge_database": "devices.ovsdb_changes",
    "enforcement.compiled": "enforcement.target_arrays",
    "enforcement.difference": "enforcement.rollout.difference",
    "enforcement.excess": "enforcement.rollout.metering",
    "enforcement.header": "enforcement.pipeline.header",
    "enforcement.meters": "enforcement.rollout.meter_ids",
    "enforcement.spares": "enforcement.backups",
    "harness.audit.queues": "harness.audit.qdiscs",
    "harness.controller_process": "harness.lab.daemons.controller_process",
    "harness.disruptions": "harness.scenarios.disruption",
    "harness.emulation": "harness.lab.emulation",
    "harness.forgery": "harness.traffic.forgery",
    "harness.frames": "harness.traffic.frames",
    "harness.generator": "harness.traffic.send_process",
    "harness.inside": "harness.lab.inside",
    "harness.judge": "harness.judging.evidence",
    "harness.lab.queues": "harness.lab.link_queues",
    "harness.loads": "harness.traffic.workload",
    "harness.machine": "harness.lab.machine",
    "harness.ovs": "harness.lab.daemons.ovs",
    "harness.probe": "harness.traffic.probe",
    "harness.queues": "harness.lab.link_queues",
    "harness.receiver": "harness.traffic.receiver",
    "harness.scale": "harness.traffic.scale",
    "harness.sender": "harness.traffic.send_loop",
    "harness.stalls": "harness.traffic.clock",
    "harness.streams": "harness.traffic.streams",
    "harness.system": "harness.linux",
    "harness.wiretap": "harness.lab.daemons.wiretap",
    "report.layout": "page.layout",
    "topologies.decoding": "topologies.parsing.encodings",
    "topologies.demands": "topologies.formats.demands",
    "topologies.export": "topologies.formats.network_writer",
    "topologies.fields": "topologies.parsing.fields",
    "topologies.gml": "topologies.formats.gml",
    "topologies.graphml": "topologies.formats.graphml",
    "topologies.headings": "topologies.parsing.headings",
    "topologies.importing": "topologies.formats.any_graph",
    "topologies.json_tree": "topologies.parsing.json_tree",
    "topologies.link_list": "topologies.formats.link_list",
    "topologies.network_file": "topologies.formats.network_file",
    "topologies.node_link": "topologies.formats.node_link",
    "topologies.policy_csv": "topologies.formats.policy_csv",
    "topologies.rates": "topologies.parsing.quantities",
    "topologies.reading": "topologies.parsing.source",
    "topologies.shaping": "devices.queues",
    "topologies.tables": "topologies.parsing.tables",
    "topologies.tree": "topologies.parsing.tree",
    "topologies.yaml_tree": "topologies.parsing.yaml_tree",
}

# For a module's old path, the names that were renamed or went to another module than the rest.
NAMES = {
    "allocation.diff": {"Change": "allocation.diff:PairChange"},
    "allocation.table.planned": {"PlannedPaths": "allocation.table.path_tuple:PlannedPaths"},
    "controller.web": {"WebServer": "controller.web.server:WebServer"},
    "enforcement.pipeline": {
        "RELOAD_COOKIE": "enforcement.pipeline:RELAY_COOKIE",
        "reload_flow": "enforcement.pipeline:relay_flow",
    },
    "enforcement.rollout": {"Progress": "enforcement.rollout:SwitchProgress"},
    "enforcement.spares": {
        "spares_in": "enforcement.backups:backups_in",
        "spares_of_flows": "enforcement.backups:backups_of_flows",
    },
    "harness.disruptions": {
        "Failover": "harness.scenarios.failures.failover:Failover",
        "failover": "harness.scenarios.failures.failover:cut_a_link",
        "reload": "harness.scenarios.reload:run",
        "restart": "harness.scenarios.restart:run",
    },
    "harness.judge": {
        "control": "harness.scenarios.control:judge",
        "flood": "harness.scenarios.flood:judge",
        "full": "harness.scenarios.full:judge",
        "rogue": "harness.scenarios.rogue:judge",
        "label": "harness.judging.objections:label",
        "objection": "harness.judging.objections:objection",
        "protected_frames": "harness.judging.objections:protected_frames",
        "stall_doubt": "harness.judging.objections:stall_doubt",
    },
    "harness.loads": {
        "Flow": "harness.traffic.workload:Transfer",
        "Load": "harness.traffic.workload:Workload",
        "full": "harness.traffic.workload:full_load",
        "control": "harness.scenarios.control:workload",
        "flood": "harness.scenarios.flood:workload",
        "rogue": "harness.scenarios.rogue:workload",
    },
    "harness.options": {
        "DEFAULT_SCENARIOS": "harness.scenarios:DEFAULT_SCENARIOS",
        "SCENARIOS": "harness.scenarios:SCENARIOS",
    },
    "harness.traffic": {"Traffic": "harness.lab.measuring:Traffic"},
    "study.results": {"FITTED": "study.results:COUNTED"},
    "topologies.importing": {"is_speed_field": "topologies.formats.link_speeds:is_speed_field"},
    "topologies.loading": {"check_network_file_name": "topologies.recognising:check_network_file_name"},
    "topologies.tables": {"Table": "topologies.parsing.tables:CsvTable"},
}

_ROOT = f"{__package__}."


class OldPaths:
    """Finds and loads the modules in the tables."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """How to import `name`, or None to leave it to Python."""
        if not name.startswith(_ROOT):
            return None
        if name.removeprefix(_ROOT) in MODULES:
            return ModuleSpec(name, _Moved(name, __file__))
        if name.removeprefix(_ROOT) in NAMES and (spec := PathFinder.find_spec(name, path)):
            if isinstance(spec.loader, SourceFileLoader):
                spec.loader = _StillThere(name, spec.loader.path)
            return spec
        return None


class _Moved(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        old = self.name.removeprefix(_ROOT)
        new = import_module(_ROOT + MODULES[old])
        if old in NAMES:
            vars(module).update((name, value) for name, value in vars(new).items() if name[:2] != "__")
            _add_old_names(module)
        else:
            sys.modules[self.name] = new

    def get_code(self, fullname: str) -> None:
        """An old path has no code of its own for `python -m` to run."""


class _StillThere(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _add_old_names(module)


def _add_old_names(module: ModuleType) -> None:
    places = NAMES[module.__name__.removeprefix(_ROOT)]

    def look_up(name: str) -> object:
        if name not in places:
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        home, _, new_name = places[name].partition(":")
        return getattr(import_module(_ROOT + home), new_name)

    vars(module)["__getattr__"] = look_up
