"""What the notebooks share: checked parameters, and summaries of several fits.

Papermill passes lists and 1e-3 as text, passes a file called 2024 as a number, and lets a
misspelt name through. `read_parameters` mends all three.
"""

import ast
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .book import sources
from .checks import suggestion
from .paper.parameters import literal
from .paper.tables import NAMES, TableExperiment, names_of
from .paper.wording import listing

if TYPE_CHECKING:
    from .lab.fit.result import Fit
    from .studies import Study

#: How the cell that papermill injects begins. Papermill promises only the cell's tag, which a
#: kernel cannot see, so a test watches this text.
INJECTED = "# Parameters\n"
#: What ``--inject-paths`` adds to that cell.
PATHS = ("PAPERMILL_INPUT_PATH", "PAPERMILL_OUTPUT_PATH")


def _statements(source: str) -> list[ast.stmt]:
    try:
        return ast.parse(source).body
    except (SyntaxError, ValueError):  # the history also keeps cells that failed
        return []


def _assignments(source: str) -> dict[str, ast.expr]:
    return {
        target.id: statement.value
        for statement in _statements(source)
        if isinstance(statement, ast.Assign)
        for target in statement.targets
        if isinstance(target, ast.Name)
    }


def _constants(source: str) -> dict[str, Any]:
    """The values that a cell spells out, as in ``seed = 0``."""
    found = {}
    for name, value in _assignments(source).items():
        with suppress(ValueError, TypeError):
            found[name] = ast.literal_eval(value)
    return found


def _parameters_cell(history: Sequence[str], given: Collection[str]) -> str:
    """The notebook's own parameters cell, among all cells that have run.

    A kernel sees no tags, so the cell is known by its content. It holds only assignments, and
    spells out more of the `given` names than a scratch cell does, or else more names in all.
    """
    cells = [
        source
        for source in history
        if not source.startswith(INJECTED)
        and _constants(source)
        and all(isinstance(statement, ast.Assign) for statement in _statements(source))
    ]
    if not cells:
        raise ValueError(
            "the notebook's defaults are not set. Run its first code cell, then the cell that "
            "papermill added, and then this one"
        )

    def likeness(source: str) -> tuple[int, int]:
        names = _constants(source)
        return sum(name in given for name in names), len(names)

    return max(cells, key=likeness)


def _like(default: Any, value: Any) -> Any:
    """`value` as text or as a list, if `default` is one. Converting twice changes nothing."""
    if isinstance(default, str):
        return str(value) if isinstance(value, int | float | None) else value
    value = literal(value)
    return [value] if isinstance(default, list) and isinstance(value, str | int | float) else value


def _plain(value: Any) -> Any:
    """Arrays and tuples as lists, since a set-up cell may have converted a parameter."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_plain(entry) for entry in value] if isinstance(value, list | tuple) else value


def _show(text: str) -> None:
    from IPython.display import Markdown, display  # not among the core dependencies

    display(Markdown(text))


def _announce(changed: Mapping[str, Any]) -> None:
    values = listing(f"`{name} = {value!r}`" for name, value in changed.items())
    _show(
        f"**This run has other parameters:** {values}. Tables, figures and computed "
        "sentences follow them. The rest of the text, and the captions, describe the default "
        "run, and may not hold here."
    )


def _check_injected(namespace: dict[str, Any], also: Collection[str] = ()) -> str | None:
    """Refuse a name that papermill injected, unless the notebook has it or it is among `also`.

    Returns the notebook's own parameters cell, or None if nothing was injected.
    """
    history = namespace.get("In", [])
    injections = [i for i, source in enumerate(history) if source.startswith(INJECTED)]
    if not injections:
        return None
    given = [name for name in _assignments(history[injections[-1]]) if name not in PATHS]
    cell = _parameters_cell(history, given)
    names = _assignments(cell)

    # Running the defaults again undoes the injection, and with it any misspelling.
    undone = any(names.keys() <= _assignments(s).keys() for s in history[injections[-1] + 1 :])
    for name in () if undone else given:
        if name not in names and name not in also:
            raise ValueError(f"this notebook has no parameter {name!r}. {suggestion(name, names)}")
    return cell


def read_experiment(table: int, namespace: dict[str, Any]) -> TableExperiment:
    """The experiment that a table notebook's variables describe. Call it with ``globals()``.

    One file of parameters serves all five tables, so those of the others are let through.
    """
    _check_injected(namespace, NAMES)
    if lacking := [name for name in names_of(table) if name not in namespace]:
        raise ValueError(
            f"the parameter {lacking[0]} is not set. Run the cell of parameters, and check its "
            "spelling there"
        )
    if idle := [f"`{name}`" for name in NAMES if name in namespace.keys() - names_of(table)]:
        _show(f"Table {table} ignores {listing(idle)}.")
    return TableExperiment.of(table, {name: namespace[name] for name in names_of(table)})


def read_parameters(namespace: dict[str, Any]) -> None:
    """Check and convert what papermill injected. Call it with a notebook's ``globals()``.

    The notebook's own parameters cell says which names exist and which of them are text or
    lists. Cells may have run in any order and more than once: the values that count are those
    now in `namespace`. If any differs from its default, a notice says so.
    """
    cell = _check_injected(namespace)
    if cell is None:
        return
    changed = {}
    for name, default in _constants(cell).items():
        if name in namespace:
            namespace[name] = _like(default, namespace[name])
            if _plain(namespace[name]) != _plain(default):
                changed[name] = _plain(namespace[name])
    if changed:
        _announce(changed)


def find_file(name: str) -> Path:
    """A file parameter's path. The book's own examples are found from any folder."""
    path = Path(name)
    return sources() / path if path.parts[:1] == ("examples",) and not path.exists() else path


def plus_minus(value: float, error: float) -> str:
    """A value with its standard error, to the error's first digit or to whole units.

    >>> plus_minus(0.1234, 0.008), plus_minus(39.02, 2.7), plus_minus(0.5, np.nan)
    ('0.123 ± 0.008', '39 ± 3', '0.50')
    """
    if not error > 0:
        return f"{value:.2f}"
    decimals = max(0, -int(f"{error:.0e}".partition("e")[2]))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def rms_cell(study: "Study") -> str:
    """The root-mean-square relative errors in per cent, over the runs that converged.

    Each has its standard error. A run that did not converge has no estimate, only a place where
    it was stopped. The text says how many such runs were left out.
    """
    if not study.converged.any():
        return "none converged"
    kept, lost = study.only_converged(), int(np.sum(~study.converged))
    rms = f"({', '.join(map(plus_minus, 100 * kept.rms, 100 * kept.rms_error))})"
    return f"{rms}, {lost} left out" if lost else rms


def warning_list(fits: Mapping[str, "Fit"]) -> str:
    """A Markdown list of each warning once, after the names of the `fits` that gave it."""
    givers: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for warning in fit.warnings:
            givers.setdefault(warning, []).append(name)
    items = [f"- *{'; '.join(names)}.* {warning}" for warning, names in givers.items()]
    return "\n".join(["The fits warn:\n", *items]) if items else "No fit gives a warning."
