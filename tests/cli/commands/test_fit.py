import json
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

from gmanet.allocation import make_plan
from gmanet.cli.main import main
from gmanet.topologies import load_network

HEADER = "source,destination,rate\n"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fit(*arguments):
    return CliRunner().invoke(main, ["fit", *arguments], catch_exceptions=False)


def test_the_written_file_has_the_figures_that_were_shown():
    result = json.loads(fit("ba:8,2", "--paths", "2", "--scale", "0.001", "-o", "out.yaml", "--json").stdout)
    paths = make_plan(load_network("out.yaml")).paths
    assert len(paths) == 2 * 56
    assert sum(path.allocation_bps for path in paths) == pytest.approx(
        result["after"]["total_bps"], rel=1e-12
    )
    assert result["after"]["smallest_bps"] > result["before"]["smallest_bps"]


def test_without_a_file_the_network_is_alone_on_standard_output():
    piped, saved = fit("ba:8,2", "-o", "-"), fit("ba:8,2", "-o", "out.yaml")
    assert (
        piped.stdout == Path("out.yaml").read_text() == json.loads(fit("ba:8,2", "--json").stdout)["network"]
    )
    assert re.sub(r"(?m)^fitting: \d+%\n", "", piped.stderr) == saved.stdout
    assert "smallest allocation" in saved.stdout


def test_met_demands():
    Path("demands.csv").write_text(f"{HEADER}h7,h8,20Gbps\n")
    result = fit("ba:8,2", "--demands", "demands.csv", "-o", "out.yaml")
    assert result.exit_code == 0
    assert "Every demand is met." in result.stdout
    assert "cannot" not in result.stdout
    assert make_plan(load_network("out.yaml"), pairs=[("h7", "h8")]).paths[0].meter_kbps >= 20_000_000


def test_unmet_demands_are_listed_with_their_bottlenecks():
    Path("demands.csv").write_text(f"{HEADER}h7,h8,500Gbps\nh2,h5,10Gbps\n")
    result = fit("ba:8,2", "--demands", "demands.csv", "-o", "out.yaml")
    assert result.exit_code == 1
    assert "500 Gbps asked of 120 Gbps" in result.stdout
    assert "NOT MET: 1 of 2 demands." in result.stdout
    assert "Together the demands cannot be met on these paths" in result.stdout
    assert load_network("out.yaml")
    result = fit("ba:8,2", "--demands", "demands.csv", "--json")
    (unmet,) = json.loads(result.stdout)["unmet"]
    assert (result.exit_code, unmet["src"], unmet["demand_bps"]) == (1, "h7", 500e9)
    assert unmet["bottleneck"]["switch"] in ("s7", "s4", "s1", "s3", "s6", "s8")


def test_a_violated_link_is_the_proof_with_several_paths():
    Path("demands.csv").write_text(f"{HEADER}h7,h8,500Gbps\n")
    scale = json.loads(fit("ba:8,2", "--paths", "2", "--demands", "demands.csv", "--json").stdout)[
        "demand_scale"
    ]
    assert (scale["impossible"], scale["needs_reserve"]) == (True, False)
    assert scale["reached"] <= scale["at_most"] == pytest.approx(120 / 500)
    assert {"from": "h7", "to": "s7"} in scale["binding_links"]


def test_a_larger_reserve_leaves_less_for_the_chosen_paths():
    small, large = (
        json.loads(fit("ba:8,2", "--reserve", x, "--json").stdout)["after"] for x in ("5%", "50%")
    )
    assert small["geometric_mean_bps"] > large["geometric_mean_bps"]


def test_the_total_can_be_the_objective_and_the_smallest_has_a_bound():
    fair, large = (
        json.loads(fit("ba:8,2", "--objective", x, "--json").stdout) for x in ("smallest", "total")
    )
    assert large["after"]["total_bps"] > fair["after"]["total_bps"]
    assert large["after"]["smallest_bps"] < fair["after"]["smallest_bps"] < fair["smallest_at_most_bps"]


def test_nothing_better_is_said_plainly():
    assert "No better policies were found, so the network is unchanged." in fit("ba:4,1").stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--demands", "demands.csv", "-o", "out.yaml"], "demands.csv:2: unknown host 'h99'"),
        (["--demands", "gone.csv"], "gone.csv: cannot read the file"),
        (["--demands", "demands.csv", "-o", "demands.csv"], "will not write over demands.csv"),
        (["--reserve", "10"], "write it as 80% or 0.8"),
    ],
)
def test_bad_input_writes_nothing(options, message):
    Path("demands.csv").write_text(f"{HEADER}h7,h99,1Gbps\n")
    result = fit("ba:8,2", *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert [file.name for file in Path().iterdir()] == ["demands.csv"]


def test_a_fit_that_weakens_the_backups_warns_and_names_the_cure():
    safe = fit("leaf-spine:3,2,2", "--survive", "50%", "--json")
    assert "Before the fit, the worst failure left" in fit("ba:5,2").stderr
    result = json.loads(safe.stdout)
    assert (safe.exit_code, "warning" in safe.stderr, result["survives"]) == (0, False, True)
    assert result["after"]["after_failure_bps"] >= result["after"]["smallest_bps"] / 2


def test_surviving_is_not_claimed_silently_for_pairs_that_a_failure_cuts_off():
    assert "no way round a link, such as 'left - right'" in fit("dumbbell:2", "--survive", "25%").stderr
