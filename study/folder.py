"""A study's folder: the saved result of each graph, and the tables made from them."""

import csv
import hashlib
import io
import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

from ..allocation import InputError
from ..topologies.saving import check_writable, save_text
from .graphs import Job
from .results import VARIANTS, Cover, GraphResult

_MEASURED = [(variant, k) for variant in VARIANTS for k in variant.paths]


class Folder:
    """Each graph is saved as soon as it is measured, so that a later run can take it from there."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._version = version("gmanet")
        try:
            (path / "saved").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {path}: {error.strerror}") from None
        for name in ("graphs.csv", "saved/graph"):
            check_writable(path / name)

    def save(self, job: Job, result: GraphResult) -> None:
        """Keep the result of `job`."""
        text = json.dumps(asdict(result))
        save_text(self._file(job), f"{self._seal(job, text)}\n{text}\n")

    def load(self, job: Job) -> GraphResult | None:
        """The saved result, unless it is missing, damaged, or from another version of gmanet."""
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
        return hashlib.sha256(f"{self._version} {job} {text}".encode()).hexdigest()

    def _write_csv(self, name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(
            [round(cell, 6) if isinstance(cell, float) else cell for cell in row] for row in rows
        )
        save_text(self._path / name, text.getvalue())
