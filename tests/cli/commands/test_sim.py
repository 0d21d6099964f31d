import csv
import json
import queue
import sys

import pytest

from gcsnode.cli.commands import sim
from gcsnode.cli.main import main
from gcsnode.cli.output import progress

SHORT = 'topology = "ring:3"\nduration = "6s"\n'


@pytest.fixture
def simulate(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def simulate(text, *options):
        (tmp_path / "mine.toml").write_text(text)
        return main(["sim", "mine.toml", *options]), *capsys.readouterr()

    return simulate


def test_without_a_scenario_the_examples_are_listed(capsys):
    assert main(["sim"]) == 0
    assert "A ring of 16" in capsys.readouterr().out
    assert main(["sim", "--json"]) == 0
    assert "ring" in [each["name"] for each in json.loads(capsys.readouterr().out)["examples"]]


def test_errors_cancel_round_a_ring_and_add_up_on_the_tree(simulate):
    text = 'topology = "ring:4"\nduration = "24s"\nlinks = {asymmetry = "20us"}'
    status, output, _ = simulate(text, "--json", "--classical")
    result = json.loads(output)
    assert (status, result["ok"], result["violations"]) == (0, True, [])
    assert result["local_skew_ns"] < min(5000, result["local_bound_ns"])
    assert result["error_bounds_checked"] > 0
    assert result["baselines"]["tree"]["local_skew_ns"] == pytest.approx(60_000, abs=3000)
    assert result["baselines"]["classical"]["worst_case_error_ns"] == 20_000


def test_the_same_seed_gives_the_same_output_and_trace(simulate, tmp_path):
    def outcome(*options):
        output = simulate(SHORT, "--json", "--trace", "trace.csv", *options)[1]
        return output, (tmp_path / "trace.csv").read_text()

    first = outcome()
    assert outcome("--seed", "2")[1] != first[1]
    assert outcome() == first


def test_the_trace_has_every_live_node_ten_times_a_second(simulate, tmp_path):
    simulate(SHORT + 'event = [{at = "5s", kind = "kill", node = 1}]', "--trace", "trace.csv")
    header, *rows = csv.reader((tmp_path / "trace.csv").read_text().splitlines())
    assert header == ["t_ns", "node", "time_ns"]
    assert [(int(time), int(node)) for time, node, _ in rows] == [
        (tenth * 10**8, node)
        for tenth in range(61)
        for node in ((0, 1, 2) if tenth < 50 else (0, 2))
    ]
    assert abs(int(rows[-1][2]) - int(rows[-2][2])) < 100_000


def test_a_violation_is_named_and_exits_1(simulate):
    status, output, _ = simulate(SHORT + 'judge_from = "0s"')
    assert status == 1
    assert "still starting" in output
    assert "Failed" in output


def test_json_has_no_nan_when_nothing_is_left(simulate):
    _, output, _ = simulate(SHORT + 'event = [{at = "1s", kind = "kill"}]', "--json")
    result = json.loads(output, parse_constant=pytest.fail)
    assert result["dead_nodes"] == [0, 1, 2]
    assert result["baselines"]["tree"]["local_skew_ns"] is None
    assert result["local_skew_ns"] is result["global_skew_ns"] is None


@pytest.mark.parametrize(("loss", "violations"), [(0.97, 1), (1, 0)])
def test_a_link_that_loses_everything_does_not_hide_the_others(simulate, loss, violations):
    text = f'topology = "ring:3"\nduration = "12s"\nlink = [{{between = [0, 1], loss = {loss}}}]'
    result = json.loads(simulate(text, "--json")[1])
    assert len(result["violations"]) == violations
    assert [link["between"] for link in result["link_skews"]] == [[0, 2], [1, 2]]
    assert 0 < result["local_skew_ns"] < 5000


def test_each_reference_is_shown_as_followed_or_rejected(simulate):
    references = 'reference = [{node = 0}, {node = 1, error = "5ms"}, {node = 2}]'
    text = f'topology = "ring:3"\nduration = "12s"\n{references}'
    states = [each["state"] for each in json.loads(simulate(text, "--json")[1])["references"]]
    assert states == ["followed", "rejected", "followed"]
    assert "at node 1: rejected; " in simulate(text)[1]


def test_a_file_of_links_is_neither_overwritten_nor_taken_for_a_scenario(
    simulate, capsys, tmp_path
):
    (tmp_path / "net.csv").write_text("0,1\n")
    status, _, errors = simulate('topology = "net.csv"', "--trace", "./net.csv")
    assert (status, (tmp_path / "net.csv").read_text()) == (2, "0,1\n")
    assert "is also the scenario's topology" in errors
    assert main(["sim", "net.csv"]) == 2
    assert 'topology = "net.csv"' in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (("--trace", "absent/trace.csv"), "--trace: cannot write"),
        (("--trace", "trace.csv", "--report", "."), "--report: cannot write"),
        (("--trace", "./mine.toml"), "is also the scenario"),
        (("--trace", "one", "--report", "one"), "is also --trace"),
    ],
)
def test_outputs_are_checked_before_the_run(simulate, monkeypatch, tmp_path, options, complaint):
    monkeypatch.setattr(sim, "run", lambda *_: pytest.fail("it ran"))
    status, _, errors = simulate(SHORT, *options)
    assert status == 2
    assert complaint in errors
    assert [path.name for path in tmp_path.iterdir()] == ["mine.toml"]


def test_a_report_without_matplotlib_names_the_fix(simulate, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    status, _, errors = simulate(SHORT, "--report", "report.html")
    assert status == 2
    assert "pip install matplotlib" in errors


def test_old_outputs_outlive_an_interrupted_run(simulate, monkeypatch, tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    report = tmp_path / "report.html"
    report.write_text("old")
    (tmp_path / "trace.csv").write_text("old")
    with monkeypatch.context() as patch:
        patch.setattr(sim, "run", interrupt)
        assert simulate(SHORT, "--report", "report.html", "--trace", "trace.csv")[0] == 130
    assert report.read_text() == (tmp_path / "trace.csv").read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 3
    assert "classical GCS" in simulate(SHORT, "--report", "report.html")[1]
    assert report.read_text().startswith("<!DOCTYPE html>")


def test_progress_goes_to_stderr_even_while_a_stage_cannot_report(simulate, monkeypatch):
    shown, load, run = queue.SimpleQueue(), sim.load_scenario, sim.run

    def after_showing(words, stage):
        def wait_and_run(*arguments):
            while words not in shown.get(timeout=30):
                pass
            return stage(*arguments)

        return wait_and_run

    def write(text, write=progress._write):
        write(text)
        shown.put(text)

    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_LINE_SECONDS", 0.005)
    monkeypatch.setattr(progress, "_write", write)
    monkeypatch.setattr(sim, "load_scenario", after_showing("reading the scenario", load))
    monkeypatch.setattr(sim, "run", after_showing("setting up 3 nodes", run))
    monkeypatch.setattr(sim.summary, "summarize", after_showing("100%", sim.summary.summarize))
    _, output, errors = simulate(SHORT, "--json")
    assert "100% of 6 s" in errors
    assert json.loads(output)["nodes"] == 3
