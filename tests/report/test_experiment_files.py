"""The figure, tables and page of an experiment, from made-up runs."""

import csv
import io
import json
import re
from base64 import b64decode
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.text import Text

from gmanet.harness.experiment.results import Buffer, ExperimentResult, Figures, FlowResult, Happening, Run
from gmanet.harness.experiment.series import Trace
from gmanet.report.experiment_figure import experiment_figure
from gmanet.report.experiment_files import experiment_files

HOSTILE = "=1+$\\x$<script>"
INPUTS = {"gmanet_version": "0", "versions": {}, "machine": {}, "sha256": {}, "experiment": {"text": HOSTILE}}


def run(number, rate_bps, flags=()):
    series = (Figures(rate_bps, 0.0, 0.01), Figures(rate_bps, 0.0, 0.01), Figures(0.0, 1.0, None))
    flow = FlowResult(HOSTILE, "udp", "a", "b", 0, 3, 46, True, 4e6, 4e6, None, series[0], series)
    events, buffers = (Happening("a-b down", 2, 2.001),), (Buffer("a", "b", 1e7, 15140),)
    return Run("net", "gma", number, number, 1, 0, 0, flags, (), (), (flow,), events, buffers, "key", False)


@pytest.fixture(scope="module")
def result():
    runs = run(1, 3e6), run(2, 4e6, ("the machine stalled for 80 ms",)), run(3, 3.5e6)
    return ExperimentResult("x.yaml", 3, 1, {"gma": ("GMA", "meters")}, INPUTS, runs)


@pytest.fixture(scope="module")
def files(result):
    return experiment_files(result)


def table(data):
    return list(csv.DictReader(io.StringIO(data.decode())))


def test_a_packet_counts_as_lost_when_it_was_sent_and_as_throughput_when_it_arrived():
    trace = Trace()
    for sent_s, arrived_s in ((0.1, 0.3), (0.5, None), (0.9, 1.3), (2.1, None)):
        trace.add_packet(sent_s, arrived_s, 100)
    first, second, third = trace.between(np.array([0, 1, 1.5, 3]))
    assert first == pytest.approx((800, 1 / 3, 0.3))
    assert (second, third) == ((1600, None, None), (0, 1, None))


def test_the_series_have_the_columns_that_were_promised(files):
    first, _, last, *_ = rows = table(files["series.csv"])
    assert " ".join(first) == "network scheme run flow time_s throughput_bps loss delay_s flagged"
    assert (len(rows), last["time_s"], last["loss"], last["delay_s"]) == (9, "2", "1", "")


def test_the_summary_has_students_interval(files):
    (row,) = table(files["summary.csv"])
    # t(0.975, 2) = 4.3027, and the three rates have a standard deviation of 0.5 Mbps.
    assert float(row["throughput_high_bps"]) == pytest.approx(3.5e6 + 4.3027 * 0.5e6 / 3**0.5, rel=1e-4)
    assert (row["throughput_bps"], row["lowest_bps"], row["runs"]) == ("3500000", "0", "3")


def test_a_flag_shows_in_the_figure_the_tables_and_the_page(result, files):
    def texts(result):
        return " ".join(text.get_text() for text in experiment_figure(result, ["net"]).findobj(Text)).replace(
            "\n", " "
        )

    assert "1 of 3 runs flagged: the machine stalled for 80 ms" in texts(result)
    assert "a-b down" in texts(result)
    assert "lagged" not in texts(replace(result, runs=result.runs[:1]))
    assert [row["run"] for row in table(files["series.csv"]) if row["flagged"]] == ["2"] * 3
    assert table(files["summary.csv"])[0]["flagged"] == "run 2: the machine stalled for 80 ms"
    assert b"net, gma, run 2: the machine stalled for 80 ms" in files["report.html"]
    assert json.loads(files["manifest.json"])["flagged_runs"] == 1


def test_names_stay_text(files):
    assert table(files["series.csv"])[0]["flow"] == f"'{HOSTILE}"
    assert b"<script>" not in files["report.html"]
    assert files["figure.png"].startswith(b"\x89PNG")
    assert b"/Type3" not in files["figure.pdf"]


def test_the_pages_figure_can_be_drawn_whatever_a_command_printed(result):
    coloured = replace(result, runs=(run(1, 3e6, ("'ls on a' exited with 2: \x1b[31mno",)),))
    (drawing,) = re.findall(b"base64,([^']*)", experiment_files(coloured)["report.html"])
    assert ElementTree.fromstring(b64decode(drawing)).tag.endswith("svg")


@pytest.mark.parametrize("stem", ["video_conference_stream_", "W" * 190])
def test_many_flows_with_long_names_can_be_told_apart(result, stem):
    first = result.runs[0]
    flows = tuple(replace(first.flows[0], name=f"{stem}{number}") for number in range(9))
    runs = tuple(replace(first, flows=flows, network=name, scale=0.5) for name in (f"{stem * 4}.yaml", "net"))
    figure = experiment_figure(replace(result, runs=runs), [runs[0].network])
    figure.draw_without_rendering()
    (legend,), (title,) = figure.subfigs[0].legends, figure.subfigs[1].texts
    for box in (legend.get_window_extent(), title.get_window_extent()):
        assert 0 <= box.x0 < box.x1 <= figure.bbox.width
    assert title.get_text().endswith(".yaml, all rates at scale 0.5")
    assert len({text.get_text() for text in legend.texts}) == len(flows)
    assert len({(line.get_color(), str(line._unscaled_dash_pattern)) for line in legend.get_lines()}) == len(
        flows
    )


def test_a_run_is_read_back_as_it_was_saved(result):
    assert Run.from_json(json.loads(json.dumps(result.runs[1].to_json()))) == result.runs[1]
