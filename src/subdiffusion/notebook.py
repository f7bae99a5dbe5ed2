"""Make papermill's parameters behave: lists and 1e-3 arrive as text, and typos pass unseen."""

import ast
from pathlib import Path
from typing import Any

from .book import sources
from .checks import suggestion


def _assignments(source: str) -> dict[str, ast.expr]:
    return {
        target.id: statement.value
        for statement in ast.parse(source).body
        if isinstance(statement, ast.Assign)
        for target in statement.targets
        if isinstance(target, ast.Name)
    }


def _literal(value: Any) -> Any:
    """Text that spells a number or a list as that, at any depth. Other text stays text."""
    if isinstance(value, str):
        text = value.strip()
        try:
            value = ast.literal_eval(text)
        except (ValueError, SyntaxError):
            words = text.strip("[]()").replace(",", " ").split()  # as in [stop, clip] or 0.9 0.5
            value = value if words in ([], [text]) else words
    return [_literal(entry) for entry in value] if isinstance(value, list | tuple) else value


def read_parameters(namespace: dict[str, Any]) -> None:
    """Check and convert what papermill injected. Call it with a notebook's ``globals()``.

    The notebook's own parameters cell, which ran just before, says which names exist and which
    of them are text or lists.
    """
    history = namespace.get("In", [])
    if len(history) < 3 or not history[-2].startswith("# Parameters\n"):
        return
    defaults = _assignments(history[-3])
    for name in _assignments(history[-2]):
        if name not in defaults:
            raise ValueError(
                f"this notebook has no parameter {name!r}. {suggestion(name, defaults)}"
            )
        default = ast.literal_eval(defaults[name])
        value = namespace[name] if isinstance(default, str) else _literal(namespace[name])
        lone = isinstance(default, list) and not isinstance(value, list) and value is not None
        namespace[name] = [value] if lone else value


def find_file(name: str) -> Path:
    """A file parameter's path. The book's own examples are found from any folder."""
    path = Path(name)
    return sources() / path if path.parts[:1] == ("examples",) and not path.exists() else path
