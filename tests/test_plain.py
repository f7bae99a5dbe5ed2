"""The method in one file stands alone, and the package is held to it."""

import ast
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import subdiffusion as sd
from subdiffusion import plain
from subdiffusion.algorithm import EXITS
from subdiffusion.paper import findings, settings
from subdiffusion.paper.report import Report
from subdiffusion.paper.settings import Example
from subdiffusion.paper.tables import TableExperiment

SOURCE = Path(plain.__file__)


def test_it_is_short_and_needs_only_numpy_and_scipy():
    text = SOURCE.read_text("ascii")
    nodes = list(ast.walk(ast.parse(text)))
    names = [alias.name for x in nodes if isinstance(x, ast.Import) for alias in x.names]
    names += ["." * x.level + (x.module or "") for x in nodes if isinstance(x, ast.ImportFrom)]
    assert {name.split(".")[0] for name in names} - sys.stdlib_module_names == {"numpy", "scipy"}
    assert len(text.splitlines()) <= 210


def test_a_copy_runs_anywhere(tmp_path):
    def run(*words):
        command = [sys.executable, "plain.py", *words]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    shutil.copy(SOURCE, tmp_path)
    done = run("1", "3", "--on-exit", "clip")
    assert (done.returncode, done.stderr) == (0, "")
    rows = [line.split() for line in done.stdout.splitlines()]
    assert [row[1] for row in rows if row[:1] == ["Table"]] == ["1,", "3,"]
    assert all(row in rows for row in plain.table(1, "clip")[1:])
    assert "tables 1 to 5" in run("6").stderr


@pytest.mark.parametrize("orders", [(0.9, 0.5), (0.05, 1.0), (0.9, 0.6, 0.5), (0.2, 0.7, 0.4)])
def test_the_curves_agree(orders):
    assert Example(len(orders)).forward(orders) == pytest.approx(plain.solve(orders), rel=1e-9)


def test_the_starts_and_the_noise_agree():
    assert all(np.array_equal(plain.starts(K), settings.starts(K)) for K in (2, 3))
    assert Example(2).data("C", 0.05).values == pytest.approx(plain.data(2, 0.05), rel=1e-9)


@cache
def solved(*orders, solve=plain.solve):
    return solve(np.array(orders))


@pytest.fixture
def remembering(monkeypatch):
    """The three rules follow one path until it leaves the box, and all cases share its start."""
    monkeypatch.setattr(plain, "solve", lambda orders: solved(*orders))


@pytest.mark.slow
@pytest.mark.usefixtures("remembering")
@pytest.mark.parametrize("rule", EXITS)
@pytest.mark.parametrize("number", [1, 2, 3])
def test_tables_1_to_3_agree(number, rule):
    made = TableExperiment.of(number, {"on_exit": rule}).run()
    report = Report([own for own in made if own.method == rule])
    runs = [report.at(rule, case, level).results[0] for case in "ABC" for level in settings.LEVELS]
    ours = [row[:2] + row[-2:] for row in report.table().rows]
    compared = 0
    for run, row, theirs in zip(runs, ours, plain.table(number, rule)[1:], strict=True):
        assert row[:2] == theirs[:2]
        if findings.succeeds(run):
            last_digit = 1.01e-6 if number == 1 else 1.01e-4
            assert np.double(row[2:]) == pytest.approx(np.double(theirs[2:]), abs=last_digit)
            compared += 1
        else:  # far outside the box, rounding decides how a run fails
            assert theirs[3] == "diverged" or float(theirs[3]) > 100
    assert compared == {"continue": 6, "clip": 9, "stop": 3}[rule]


@pytest.mark.slow
@pytest.mark.usefixtures("remembering")
@pytest.mark.parametrize("rule", EXITS)
@pytest.mark.parametrize("count, stride", [(2, 3), (3, 11)])
def test_tables_4_and_5_agree_start_by_start(count, stride, rule):
    example, starts = Example(count), plain.starts(count)[::stride]
    for case, seen in plain.CASES[count].items():
        task = example.system, example.data(case), starts, example.true_orders
        study = sd.multistart(*task, on_exit=rule)
        ours = np.where(study.outcomes() == "converged", study.iterations, 0)
        runs = [plain.gauss_newton(plain.data(count, 0), seen, start, rule) for start in starts]
        theirs = [m if x is not None and abs(x - study.truth).max() <= 0.01 else 0 for x, m in runs]
        assert ours.any() and np.sum(ours != theirs) <= (rule == "continue")


@pytest.mark.slow
def test_the_counts_are_those_of_the_runs():
    rows = plain.table(4, "stop")[1:]
    assert [row[1:4] for row in rows] == [["14", "0", "31"], ["10", "0", "35"], ["35", "0", "10"]]
