"""A study's folder: the saved result of each graph, and the tables made from them."""

import csv
import hashlib
import io
import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from functools import cache
from pathlib import Path

from ..allocation import InputError
from ..topologies.saving import check_writable, save_text
from .graphs import Job, measure
from .results import VARIANTS, Cover, GraphResult

_MEASURED = [(variant, k) for variant in VARIANTS for k in variant.paths]

# Raise this for a change that alters some graph's result, but not those of the probes.
_REVISION = 1
# A tree and a mesh, at thresholds where the covers differ from switch to switch.
_PROBES = (Job(40, 1, 1, 2e8), Job(40, 3, 1, 1e9))
# The first release sealed with its version. Its method keeps that name, and so its folders open.
_METHOD_NAMES = {"2f8e26389a365eee": "0.1.0"}


@cache
def method() -> str:
    """A name for all that decides a graph's result besides its job, taken from the results of small graphs.

    So a change in the generator, the ties, the paths or the policies shows, even where a library makes it.
    """
    results = " ".join(_text(measure(probe)) for probe in _PROBES)
    digest = hashlib.sha256(f"{_REVISION} {results}".encode()).hexdigest()[:16]
    return _METHOD_NAMES.get(digest, digest)


def _text(result: GraphResult) -> str:
    covers = {name: [{"nodes": cover.nodes} for cover in each] for name, each in result.covers.items()}
    return json.dumps(asdict(result) | {"covers": covers})


class Folder:
    """Each graph is saved as soon as it is measured, so that a later run can take it from there."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            (path / "saved").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {path}: {error.strerror}") from None
        for name in ("graphs.csv", "saved/graph"):
            check_writable(path / name)

    def save(self, job: Job, result: GraphResult) -> None:
        """Keep the result of `job`."""
        text = _text(result)
        save_text(self._file(job), f"{self._seal(job, text)}\n{text}\n")

    def load(self, job: Job) -> GraphResult | None:
        """The saved result, unless it is missing, damaged, or from another method of measuring."""
        try:
            seal, text = self._file(job).read_text("utf-8").splitlines()
        except (OSError, ValueError):
            return None
        if seal != self._seal(job, text):
            return None
        fields = json.loads(text)
        covers = {name: [Cover(**cover) for cover in each] for name, each in fields.pop("covers").items()}
        return GraphResult(**fields, covers=covers)

    def write_tables(self, results: Sequence[GraphResult]) -> None:
        """Write graphs.csv, a row for each graph, variant and k, and nodes.csv, a row for each switch."""
        graph = ("nodes", "attachment", "seed")
        self._write_csv(
            "graphs.csv",
            (*graph, "mean_degree", "diameter", "variant", "k", "min", "median", "max"),
            (
                (r.nodes, r.attachment, r.seed, r.mean_degree, r.diameter, v.name, k, *summary.values())
                for r in results
                for v, k in _MEASURED
                for summary in [r.cover(v, k).summary()]
            ),
        )
        self._write_csv(
            "nodes.csv",
            (*graph, "switch", "degree", *(f"{v.name}_k{k}" for v, k in _MEASURED)),
            (
                (r.nodes, r.attachment, r.seed, name, degree, *(r.cover(*m).nodes[name] for m in _MEASURED))
                for r in results
                for name, degree in r.degrees.items()
            ),
        )

    def _file(self, job: Job) -> Path:
        return self._path / "saved" / "-".join(map(str, job))

    def _seal(self, job: Job, text: str) -> str:
        return hashlib.sha256(f"{method()} {job} {text}".encode()).hexdigest()

    def _write_csv(self, name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(
            [round(cell, 6) if isinstance(cell, float) else cell for cell in row] for row in rows
        )
        save_text(self._path / name, text.getvalue())
