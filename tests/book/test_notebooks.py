"""The notebooks as a reader reruns them, and the strictness of their stored outputs."""

import re
import shutil
import subprocess
import sys
from contextlib import chdir

import nbformat
import numpy as np
import papermill
import papermill.cli
import pytest
import yaml
from click.testing import CliRunner
from nbclient import NotebookClient
from nbval.plugin import get_sanitize_patterns
from references import ROOT, shown
from scipy.linalg import lu_factor, lu_solve
from scipy.special import gamma

from subdiffusion.notebook import INJECTED, PATHS, read_parameters, rms_cell
from subdiffusion.studies import Study

NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def run_papermill(*arguments, cwd):
    """The command, within this process, as it takes seconds to import. Gives any error."""
    with chdir(cwd):
        return CliRunner().invoke(papermill.cli.papermill, [*map(str, arguments)]).exception


def rerun(tmp_path, name, **parameters):
    options = [word for pair in parameters.items() for word in ("-p", *pair)]
    return run_papermill(ROOT / "notebooks" / f"{name}.ipynb", "out.ipynb", *options, cwd=tmp_path)


@pytest.mark.slow
def test_other_parameters_drop_the_comparison(tmp_path):
    error = rerun(
        tmp_path,
        "table_1",
        true_orders="[0.8, 0.4]",
        noise_levels="[0, 2e-2]",
        tolerance="1e-6",
        draws=5,
    )
    assert error is None
    text = shown(tmp_path / "out.ipynb")
    assert "0.800000    0.400000" in text and "\nB         2  " in text
    assert "printed" not in text and "are not shown" in text


@pytest.mark.slow
def test_a_setting_that_the_paper_leaves_open_keeps_it(tmp_path):
    assert rerun(tmp_path, "table_4", on_exit="stop", cells=10) is None
    text = shown(tmp_path / "out.ipynb")
    # The table follows on_exit. The verdicts below it are given under both rules.
    assert set(re.findall(r"^[ABC] +([a-z]+) ", text, re.M)) == {
        "printed",
        "regenerated",
        "stopped",
    }


@pytest.mark.slow
def test_papermill_still_marks_its_cell_as_we_expect(tmp_path):
    options = ["--prepare-only", "--inject-paths", "-p", "seed", 1]
    run_papermill(ROOT / "notebooks/table_2.ipynb", "out.ipynb", *options, cwd=tmp_path)
    cells = nbformat.read(tmp_path / "out.ipynb", 4).cells
    (source,) = [c.source for c in cells if "injected-parameters" in c.metadata.get("tags", [])]
    assert source.startswith(INJECTED), "papermill has changed: update notebook.INJECTED"
    assert all(name in source for name in PATHS), "papermill has changed: update notebook.PATHS"


@pytest.mark.slow
def test_a_misspelt_parameter_fails(tmp_path):
    error = rerun(tmp_path, "table_5", tolerence=0.01)
    assert "no parameter 'tolerence'" in error.evalue and "'tolerance'" in error.evalue


@pytest.mark.slow
def test_the_tutorial_takes_the_readers_files(tmp_path):
    data = (ROOT / "examples/paper.csv").read_text().replace("t,u1,", "Elapsed,u1,")
    (tmp_path / "2024").write_text(data)  # papermill passes this name as a number
    files = {"model_file": "examples/paper.toml", "data_file": "2024"}
    error = rerun(tmp_path, "own_data", **files, columns='{"t": "Elapsed"}')
    assert error is None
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
        ("'a.csv'", 2024, "2024"),
    ],
)
def test_parameters_arrive_as_values(default, given, expected):
    namespace = {"In": [f"p = {default}", f"# Parameters\np = {given!r}\n", ""], "p": given}
    read_parameters(namespace)
    assert namespace["p"] == expected


CELLS = {
    "defaults": "orders = [0.9, 0.5]\ntolerance = 1e-3\nfile = 'a.csv'",
    "injected": '# Parameters\norders = "[0.8, 0.4]"\ntolerance = "1e-5"\n',
    "typo": '# Parameters\norders = "[0.8, 0.4]"\ntolerence = "1e-5"\n',
    "same": '# Parameters\norders = "0.9 0.5"\ntolerance = "1e-3"\n',
    "paths": '# Parameters\nPAPERMILL_INPUT_PATH = "a"\nPAPERMILL_OUTPUT_PATH = "b"\n',
    "set-up": "read_parameters(globals())\norders = np.array(orders)",
    "scratch": "a = 1\nb = 2\nc = 3\nd = 4",
    "by-hand": "tolerance = 1e-5",
    "broken": "orders = [",
}


@pytest.fixture
def session(monkeypatch):
    """Run named cells as a kernel would, and give the namespace and the last cell's notices."""
    notices = []
    monkeypatch.setattr("IPython.display.display", lambda notice: notices.append(notice.data))

    def run_cells(names):
        namespace = {"In": [""], "read_parameters": read_parameters, "np": np}
        for name in names.split():
            notices.clear()
            namespace["In"].append(CELLS[name])
            try:
                exec(CELLS[name], namespace)
            except (SyntaxError, ValueError) as error:
                notices.append(f"Error: {error}")
        return namespace, notices

    return run_cells


@pytest.mark.parametrize(
    "order",
    [
        "defaults injected set-up",
        "defaults injected set-up injected set-up",
        "defaults injected set-up set-up",
        "defaults injected set-up defaults injected set-up",
        "scratch defaults scratch injected scratch set-up",
        "defaults by-hand injected broken set-up",
        "defaults typo set-up injected set-up",
        "injected set-up defaults injected set-up",
    ],
)
def test_cells_can_run_in_any_order(session, order):
    namespace, (notice,) = session(order)
    assert (namespace["orders"].tolist(), namespace["tolerance"]) == ([0.8, 0.4], 1e-5)
    assert "`orders = [0.8, 0.4]` and `tolerance = 1e-05`." in notice
    assert "describe the default run" in notice and "file" not in notice


@pytest.mark.parametrize(
    "order",
    [
        "defaults set-up",
        "defaults paths set-up",
        "defaults same set-up set-up",
        "defaults injected set-up defaults set-up",
        "defaults typo set-up defaults set-up",
    ],
)
def test_a_default_run_shows_nothing(session, order):
    namespace, notices = session(order)
    assert (namespace["orders"].tolist(), namespace["tolerance"]) == ([0.9, 0.5], 1e-3)
    assert not notices


@pytest.mark.parametrize(
    "order, message",
    [
        ("defaults typo set-up set-up", "Did you mean 'tolerance'?"),
        ("defaults injected set-up typo scratch set-up", "Did you mean 'tolerance'?"),
        ("defaults typo by-hand set-up", "Did you mean 'tolerance'?"),
        ("injected set-up", "Run its first code cell"),
    ],
)
def test_a_mistake_fails_in_any_order(session, order, message):
    _, (error,) = session(order)
    assert error.startswith("Error") and message in error


@pytest.mark.slow
def test_a_papermill_output_can_be_rerun_by_hand(tmp_path):
    options = "--inject-paths", "-p", "true_orders", "[0.8, 0.4]", "-p", "cells", "10"
    error = run_papermill(ROOT / "notebooks/l1_scheme.ipynb", "out.ipynb", *options, cwd=tmp_path)
    assert error is None
    assert "`true_orders = [0.8, 0.4]` and `cells = 10`." in shown(tmp_path / "out.ipynb")

    notebook = nbformat.read(tmp_path / "out.ipynb", 4)
    defaults, injected, set_up, *_ = (c.source for c in notebook.cells if c.cell_type == "code")
    typo, look = injected.replace("cells", "cels"), "print(true_orders, cells)"
    sources = [defaults, typo, set_up, injected, "x = 1", "%pwd", set_up, set_up, look]
    sources += [injected, set_up, look, defaults, set_up, look]
    notebook.cells = [nbformat.v4.new_code_cell(source) for source in sources]
    NotebookClient(notebook, allow_errors=True).execute()
    outputs = [out for cell in notebook.cells for out in cell.outputs]
    (error,) = (out for out in outputs if out.output_type == "error")
    assert "Did you mean 'cells'?" in error.evalue
    seen = [out.text.strip() for out in outputs if out.get("name") == "stdout"]
    assert seen == ["[0.8, 0.4] 10", "[0.8, 0.4] 10", "[0.9, 0.5] 100"]
    assert sum(out.output_type == "display_data" for out in outputs) == 3


def set_up_with(name, parameters):
    """Run a notebook's first two cells, with `parameters` injected between them."""
    cells = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4).cells
    defaults, set_up, *_ = (cell.source for cell in cells if cell.cell_type == "code")
    history = [defaults, f"# Parameters\n{parameters}", set_up]
    exec("\n".join(history), {"In": history})


@pytest.mark.parametrize(
    "parameters, message",
    [
        ("noise_level = 0", "noise_level must be one positive number"),
        ("true_orders = [1, 1]", "one of true_orders must be below 1"),
    ],
)
def test_a_plan_needs_noise_and_a_tail(parameters, message):
    with pytest.raises(ValueError, match=message):
        set_up_with("planning", parameters)


def test_a_page_that_starts_at_the_true_orders_refuses_order_one_by_their_name():
    with pytest.raises(ValueError, match="true_orders must be strictly between 0 and 1"):
        set_up_with("model_error", "true_orders = [1, 0.3]")


@pytest.mark.parametrize(
    "name, parameter",
    [
        ("problem", "noise_level"),
        ("gauss_newton", "noise_level"),
        ("planning", "noise_level"),
        ("dimensions", "noise_level"),
        ("robust_fit", "noise_levels"),
        ("components", "noise_levels"),
        ("own_method", "noise_level"),
    ],
)
def test_a_percentage_is_refused_as_a_noise_level(name, parameter):
    with pytest.raises(ValueError, match=f"{parameter} must be .* 0.05 is 5 %"):
        set_up_with(name, f"{parameter} = 5")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, parameters, default_says, rerun_says",
    [
        (
            "model_error",
            {"true_orders": "[0.4,0.2]", "cells": 20, "refinements": 1},
            "the algorithm finds the orders in Cases A, B and C",
            "is 0.005 or more off",
        ),
        (
            "planning",
            {"true_orders": "[0.5,0.9]", "draws": 3},
            "With relative noise the long plan helps by a factor",
            "With relative noise the long plan helps, but by less",
        ),
        (
            "subdiffusion",
            {"order": 0.45, "walkers": 2000},
            "for the order 0.6.",
            "for the order 0.45.",
        ),
        (
            "dimensions",
            {"disc_refinements": 2, "cube_cells": 4},
            "meets the rule",
            "One mesh cannot show",
        ),
    ],
)
def test_sentences_follow_the_parameters(tmp_path, name, parameters, default_says, rerun_says):
    error = rerun(tmp_path, name, **parameters)
    assert error is None
    stored, text = shown(ROOT / "notebooks" / f"{name}.ipynb"), shown(tmp_path / "out.ipynb")
    assert default_says in stored and default_says not in text
    assert rerun_says in text and rerun_says not in stored
    assert "other parameters" in text and "other parameters" not in stored


@pytest.mark.parametrize(
    "converged, expected",
    [
        ([True, True], "(71 ± 35)"),
        ([True, False], "(0.00), 1 left out"),
        ([False, False], "none converged"),
    ],
)
def test_an_average_leaves_out_and_counts_runs_that_did_not_converge(converged, expected):
    orders = np.array([[0.4], [0.8]])
    study = Study(orders[0], orders, np.array(converged), np.ones(2), np.ones((2, 1, 2)), [[], []])
    assert rms_cell(study) == expected


@pytest.mark.parametrize(
    "path", [p for p in NOTEBOOKS if p.stem != "versions"], ids=lambda p: p.stem
)
def test_every_notebook_checks_its_parameters(path):
    first, second, third, *_ = (c for c in nbformat.read(path, 4).cells if c.cell_type == "code")
    assert "parameters" in first.metadata.tags
    if path.stem.startswith("table_"):
        assert f"read_experiment({path.stem[-1]}, globals())" in third.source
    else:
        assert "read_parameters(globals())" in second.source
    assert papermill.inspect_notebook(path)


@pytest.mark.slow
def test_nbval_notices_a_value_but_not_a_timing(tmp_path):
    edits = {
        "table_4": (">20</td>", ">21</td>"),
        "fast_solvers": ("and takes ", "and takes 99"),
        "subdiffusion": (r"\"states\":[[", r"\"states\":[[9"),
    }
    for name, (old, new) in edits.items():
        stored = (ROOT / "notebooks" / f"{name}.ipynb").read_text("utf-8")
        before, found, after = stored.partition(old)  # outputs are stored before their source
        assert found
        notebook = nbformat.reads(before + new + after, 4)
        del notebook.cells[before.count('"cell_type"') :]  # those after the edited one
        nbformat.write(notebook, tmp_path / f"{name}.ipynb")
    (tmp_path / "tests").mkdir()
    for part in "conftest.py", "tests/nbval.cfg":
        shutil.copy(ROOT / part, tmp_path / part)
    command = [sys.executable, "-m", "pytest", "--nbval", "-rA"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert sorted(re.findall(r"^FAILED (\w+)", done.stdout, re.M)) == ["subdiffusion", "table_4"]
    assert done.stdout.count("Cell outputs differ") >= 2 and "PASSED fast_solvers" in done.stdout
    assert done.returncode


@pytest.mark.parametrize("error, overlooked", [("1.3e-13", True), ("1.3e-11", False)])
def test_nbval_overlooks_an_error_only_at_rounding_level(error, overlooked):
    patterns = get_sanitize_patterns((ROOT / "tests/nbval.cfg").read_text())
    assert any(re.search(regex, f"has an error of {error}.") for regex, _ in patterns) == overlooked


def chapters():
    """The pages that teach: the first and the third part, but for the listing, and one more."""
    parts = yaml.safe_load((ROOT / "_toc.yml").read_text("utf-8"))["parts"]
    taught = [part for part in parts if part["caption"] in ("The method", "Beyond the paper")]
    assert len(taught) == 2
    pages = {chapter["file"] for part in taught for chapter in part["chapters"]}
    return sorted(pages - {"notebooks/one_file"} | {"notebooks/model_error", "notebooks/own_data"})


@pytest.mark.parametrize("page", chapters())
def test_a_chapter_ends_with_what_was_learnt_and_solved_exercises(page):
    cells = nbformat.read(ROOT / f"{page}.ipynb", 4).cells
    prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    assert re.findall(r"^## (.*)", prose, re.M)[-2:] == ["What we learnt", "Exercises"]
    questions = re.findall(r"^\*\*\d\. ", prose.partition("## Exercises")[2], re.M)
    solutions = [
        cell
        for cell in cells
        if cell.metadata.get("mystnb", {}).get("code_prompt_show") == "Solution"
    ]
    assert 1 <= len(questions) == len(solutions) + prose.count('<details class="solution">') <= 3
    assert all("hide-cell" in cell.metadata.tags and cell.outputs for cell in solutions)


@pytest.mark.parametrize("path", [ROOT / "index.ipynb", *NOTEBOOKS], ids=lambda p: p.stem)
def test_every_picture_has_a_caption_and_alt_text(path):
    for cell in nbformat.read(path, 4).cells:
        if any("image/png" in output.get("data", {}) for output in cell.get("outputs", [])):
            assert cell.metadata.mystnb.figure.caption and cell.metadata.mystnb.image.alt


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.stem)
def test_a_link_to_a_figure_names_its_cell_as_jupyterlab_needs(path):
    cells = nbformat.read(path, 4).cells
    figures = {
        c.id for c in cells if c.metadata.get("mystnb", {}).get("figure", {}).get("name") == c.id
    }
    links = re.findall(r"[Tt]he figure\]\(([^)]*)\)", "\n".join(cell.source for cell in cells))
    assert set(links) <= {f"#cell-id={name}" for name in figures}


def solver_on(page):
    cells = nbformat.read(ROOT / f"notebooks/{page}.ipynb", 4).cells
    (source,) = (cell.source for cell in cells if cell.source.startswith("def solve("))
    return source


def test_gauss_newton_stands_on_the_l1_pages_solver():
    assert solver_on("gauss_newton") == solver_on("l1_scheme")


def test_the_l1_pages_solver_is_backward_euler_at_order_one():
    names = {"np": np, "gamma": gamma, "lu_factor": lu_factor, "lu_solve": lu_solve}
    exec(solver_on("l1_scheme"), names)
    # Two cells leave one node, which decays at the rate 2 / h² = 8.
    found = names["solve"]([1.0], [[0]], np.ones((1, 1)), steps=10)
    np.testing.assert_allclose(found.ravel(), (1 + 8 / 10) ** -np.arange(1, 11), rtol=1e-12)


def test_gauss_newton_reproduces_an_entry_of_table_1():
    (entry,) = re.findall(r"gives \*\*(\(.*?\))\*\*", shown(ROOT / "notebooks/gauss_newton.ipynb"))
    (row,) = re.findall(r"^A +5 .*", shown(ROOT / "notebooks/table_1.ipynb"), re.M)
    assert entry == "({}, {})".format(*row.split()[-2:])


@pytest.mark.parametrize("path", [ROOT / "index.ipynb", *NOTEBOOKS], ids=lambda p: p.stem)
def test_notebooks_hold_only_what_jupyter_can_show(path):
    prose = [c.source for c in nbformat.read(path, 4).cells if c.cell_type == "markdown"]
    assert re.findall(r"\{[\w:]+\}`|```\{|\$\$ \(", "\n".join([*prose, shown(path)])) == []
