"""What may import what."""

import ast
import graphlib
import json
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import subdiffusion as sd

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT / "src").with_suffix("").parts): path
    for path in (ROOT / "src").rglob("*.py")
}


def imported(module, late):
    """Our modules that a module imports as it loads, and if `late` within its functions too."""
    found, nodes = set(), ast.parse(MODULES[module].read_text("utf-8")).body
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            name = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            found |= {name, *(f"{name}.{alias.name}" for alias in node.names)}
        elif late and not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            nodes += ast.iter_child_nodes(node)
    return found & MODULES.keys()


def importers(folder, late):
    prefix = f"subdiffusion.{folder}."
    outside = [module for module in MODULES if not module.startswith(prefix)]
    return {m for m in outside if any(name.startswith(prefix) for name in imported(m, late))}


def test_imports_run_one_way():
    graph = {module: imported(module, late=True) for module in MODULES}
    assert "subdiffusion.forward.elements" in graph["subdiffusion.forward.layout"]  # a late one
    graphlib.TopologicalSorter(graph).prepare()


def test_nothing_live_imports_released():
    assert importers("released", late=True) == set()


def test_only_the_command_loads_the_laboratory_tool():
    assert importers("lab", late=False) == {"subdiffusion.cli", "subdiffusion.released.paper.many"}


@pytest.mark.slow
def test_the_table_notebooks_load_nothing_of_the_laboratory_tool():
    """Each runs whole, with few draws and starts."""
    code = ["from IPython.display import display"]
    for number in range(1, 6):
        cells = json.loads((ROOT / f"notebooks/table_{number}.ipynb").read_text("utf-8"))["cells"]
        page = []
        for cell in [cell for cell in cells if cell["cell_type"] == "code"]:
            page.append("".join(cell["source"]))
            if "parameters" in cell["metadata"].get("tags", []):
                names = "max_steps", "cells", "time_steps"
                assert all(f"\n{name} = " in page[-1] for name in names)
                page.append("max_steps, cells, time_steps = 2, 4, 8")
                page.append("draws = 3" if number <= 3 else "")
        code.append("exec({!r}, dict(display=display))".format("\n".join(page)))
    code.append(
        "import sys; print(*(getattr(m, '__file__', 0) for m in [*sys.modules.values()]), sep='\\n')"
    )
    loaded = subprocess.check_output(
        [sys.executable, "-"], input="\n".join(code), text=True
    ).splitlines()
    folders = {part for file in loaded if str(ROOT / "src") in file for part in Path(file).parts}
    assert "paper" in folders and not folders & {"lab", "released"}


def test_no_module_hides_an_exported_name():
    assert not {module.split(".")[1] for module in MODULES} & set(sd.__all__)
