"""`gmanet split`, and the other commands on the files that it writes."""

import json
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

from gmanet.cli.main import main
from gmanet.topologies import read_network


def run(*arguments, code=0):
    result = CliRunner().invoke(main, list(map(str, arguments)))
    assert result.exit_code == code, result.output
    return result


@pytest.fixture
def files(tmp_path):
    run("split", "ba:8,2", tmp_path / "d", "--domains", 3, "--scale", 0.001)
    return sorted((tmp_path / "d").iterdir())


def test_no_file_names_a_switch_a_host_or_an_address_of_another(files):
    assert [file.name for file in files] == ["d1.yaml", "d2.yaml", "d3.yaml"]
    named = [set(re.findall(r"\b[sh]\d\b|10\.0\.0\.\d+", file.read_text())) for file in files]
    assert sum(map(len, named)) == len(set().union(*named)) == 3 * 8


def test_the_other_commands_take_a_domains_file(files, tmp_path):
    domain = read_network(files[0]).domain
    host, border = domain.network.hosts[0].name, domain.network.borders[0]
    assert re.fullmatch(r"ok: .*, \d neighbours\n", run("check", files[0]).stdout)
    assert "ends at the border" in run("plan", files[0], "--report", tmp_path / "plan.html").stdout
    assert "ends at the border" in (tmp_path / "plan.html").read_text()
    assert "one path for each pair" in run("plan", files[0], "--paths", 2, code=2).stderr
    assert run("export", files[0]).stdout == files[0].read_text()
    run("fit", files[0], "-o", tmp_path / "fitted.yaml")
    assert read_network(tmp_path / "fitted.yaml").domain.neighbours == domain.neighbours
    assert "up to the border" in run("explain", files[0], host, border.name).stdout
    assert f"{border.name} is offered" in run("explain", files[0], border.name, host).stdout
    assert (
        0 < json.loads(run("explain", files[0], host, border.name, "--json").stdout)["border"]["share"] <= 1
    )
    script = run("bridge", files[0], border.switch)
    assert re.search(rf"Interface {border.switch}-eth{border.port}  *'bfd:enable=.true", script.stdout)
    assert "--follow" in script.stderr
    assert "is a neighbour" in run("host", files[0], border.name, code=2).stderr
    assert "a lab needs the whole network" in run("verify", files[0], code=2).stderr
    assert "one domain already" in run("split", files[0], tmp_path / "again", code=2).stderr


def test_names_become_safe_and_distinct_files_and_settings_that_are_lost_are_named(tmp_path):
    (source := tmp_path / "n.yaml").write_text(
        "switches: [../up, Up, '?']\npaths: {k: 2, pairs: [[h1, h2]]}\n"
    )
    result = run("split", source, tmp_path / "d")
    assert sorted(file.name for file in (tmp_path / "d").iterdir()) == ["domain.yaml", "up#2.yaml", "up.yaml"]
    assert "paths.k is 2" in result.stderr and "paths.pairs is left out" in result.stderr


def test_an_edited_file_is_replaced_only_when_asked(files):
    again = "split", "ba:8,2", files[0].parent, "--domains", 3, "--scale", 0.001
    run(*again)
    text = files[1].read_text()
    files[1].write_text(edited := text.replace("1179", "179"))
    assert "d2.yaml exists" in run(*again, code=2).stderr and files[1].read_text() == edited
    run(*again, "--overwrite")
    assert files[1].read_text() == text


@pytest.mark.parametrize("command", [["plan"], ["plan", "--csv"], ["explain", "exchange", "mint"]])
def test_a_plan_of_named_domains_says_that_it_is_one_controllers(command):
    example = Path(__file__).parents[3] / "examples/operators.yaml"
    assert "plan of one controller" in run(command[0], example, *command[1:]).output


def test_nothing_is_written_if_one_file_cannot_be(tmp_path):
    (source := tmp_path / "b.yaml").write_text("switches: [a, b]\n")
    assert "will not write over" in run("split", source, tmp_path, code=2).stderr
    assert [file.name for file in tmp_path.iterdir()] == ["b.yaml"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--domains", "0"], "write 'each' or a number"),
        (["--domains", "9"], "the number of domains"),
        (["--scenario", "liar"], "needs two domains or more"),
        (["--domains", "2", "--scenario", "takeover"], "cannot run with domains"),
    ],
)
def test_verify_refuses_before_it_starts(arguments, message):
    assert message in run("verify", "ba:8,2", *arguments, code=2).stderr
