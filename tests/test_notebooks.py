"""The notebooks as a reader reruns them, and the strictness of their stored outputs."""

import shutil
import subprocess
import sys

import nbformat
import papermill
import pytest
from references import ROOT

from subdiffusion.notebook import read_parameters

NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def run(*arguments, cwd):
    command = [sys.executable, "-m", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True)


def rerun(tmp_path, name, **parameters):
    options = [word for pair in parameters.items() for word in ("-p", *pair)]
    return run(
        "papermill", ROOT / "notebooks" / f"{name}.ipynb", "out.ipynb", *options, cwd=tmp_path
    )


def shown(path):
    outputs = [out for cell in nbformat.read(path, 4).cells for out in cell.get("outputs", [])]
    kinds = ("text/plain", "text/markdown")
    return "\n".join(out.get("data", {}).get(kind, "") for out in outputs for kind in kinds)


def test_other_parameters_drop_the_comparison(tmp_path):
    done = rerun(
        tmp_path,
        "table_1",
        true_orders="[0.8, 0.4]",
        noise_levels="[0, 2e-2]",
        tolerance="1e-6",
        draws=5,
    )
    assert done.returncode == 0, done.stderr
    text = shown(tmp_path / "out.ipynb")
    assert "(0.800000, 0.400000)" in text and "δ = 2 %" in text
    assert "printed" not in text and "compares nothing" in text


def test_a_setting_that_the_paper_leaves_open_keeps_it(tmp_path):
    assert rerun(tmp_path, "table_4", on_exit="stop", cells=10).returncode == 0
    text = shown(tmp_path / "out.ipynb")
    assert "printed" in text and "stop" in text and "clip" not in text


def test_a_misspelt_parameter_fails(tmp_path):
    done = rerun(tmp_path, "table_5", tolerence=0.01)
    assert done.returncode != 0
    assert "no parameter 'tolerence'" in done.stderr and "'tolerance'" in done.stderr


def test_the_tutorial_takes_the_readers_files(tmp_path):
    data = (ROOT / "examples/paper.csv").read_text().replace("t,u1,", "Elapsed,u1,")
    (tmp_path / "mine.csv").write_text(data)
    files = {"model_file": "examples/paper.toml", "data_file": "mine.csv"}
    done = rerun(tmp_path, "own_data", **files, columns='{"t": "Elapsed"}')
    assert done.returncode == 0, done.stderr
    assert "Fit to 200 values of u1, u2: converged" in shown(tmp_path / "out.ipynb")


@pytest.mark.parametrize(
    "default, given, expected",
    [
        ("[0.9, 0.5]", "0.8 0.4", [0.8, 0.4]),
        ("[0.9, 0.5]", ["1e-3", 0.5], [1e-3, 0.5]),
        ("[0, 0.05]", 0.01, [0.01]),
        ("['stop']", "[stop, clip]", ["stop", "clip"]),
        ("1e-3", "1e-5", 1e-5),
        ("1e-4", "None", None),
        ("'a.csv'", "1e3", "1e3"),
    ],
)
def test_parameters_arrive_as_values(default, given, expected):
    namespace = {"In": [f"p = {default}", f"# Parameters\np = {given!r}\n", ""], "p": given}
    read_parameters(namespace)
    assert namespace["p"] == expected


@pytest.mark.parametrize(
    "path", [p for p in NOTEBOOKS if p.stem != "versions"], ids=lambda p: p.stem
)
def test_every_notebook_checks_its_parameters(path):
    first, second, *_ = (c for c in nbformat.read(path, 4).cells if c.cell_type == "code")
    assert "parameters" in first.metadata.tags
    assert "read_parameters(globals())" in second.source
    assert papermill.inspect_notebook(path)


@pytest.mark.parametrize(
    "name, old, new, passes",
    [
        ("table_4", "<td>14</td>", "<td>15</td>", False),
        ("fast_solvers", "and takes ", "and takes 99", True),
    ],
)
def test_nbval_notices_a_value_but_not_a_timing(tmp_path, name, old, new, passes):
    stored = (ROOT / "notebooks" / f"{name}.ipynb").read_text("utf-8")
    before, found, after = stored.partition(old)  # outputs are stored before their source
    assert found
    (tmp_path / "changed.ipynb").write_text(before + new + after, "utf-8")
    (tmp_path / "tests").mkdir()
    for part in "conftest.py", "tests/nbval.cfg":
        shutil.copy(ROOT / part, tmp_path / part)
    done = run("pytest", "--nbval", "changed.ipynb", cwd=tmp_path)
    assert ("Cell outputs differ" not in done.stdout, done.returncode == 0) == (passes, passes), (
        done.stdout
    )
