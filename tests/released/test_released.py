"""Whatever a release offered is still there, and its calls still bind."""

import inspect
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest
from record_release import RECORD, find, flags, json_keys, model_keys, parameters

import subdiffusion as sd
from subdiffusion.problem.richardson import other_mesh

LINES = RECORD.read_text("utf-8").splitlines()
ROOT = Path(__file__).parents[2]
#: For each kind of line that records a key, the keys that its place has now.
KEYS = {"model": model_keys, "json": json_keys, "parameters": lambda path: parameters(ROOT / path)}


def check_calls(arguments, function):
    """Raise a TypeError unless every call that fits the recorded `arguments` fits `function`."""
    old = inspect.signature(eval(f"lambda {arguments[1:-1].replace('=', '=None')}: None"))
    new = inspect.signature(function)
    named = [p for p in old.parameters.values() if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    new.bind(**{p.name: None for p in named})
    new.bind(**{p.name: None for p in named if p.default is p.empty})
    if hidden := [p.name for p in named if p.name not in new.parameters]:
        raise TypeError(f"the signature does not show {hidden}")
    in_order = [p.name for p in named if p.kind is p.POSITIONAL_OR_KEYWORD]
    for name, value in new.bind_partial(*in_order).arguments.items():
        if name != value:
            raise TypeError(f"{name} stands where {value} stood")
    for kind in {p.kind for p in old.parameters.values() if p not in named}:
        if kind not in {p.kind for p in new.parameters.values()}:
            raise TypeError(f"it takes no {kind.description} arguments")


def broken(lines):
    """The lines of a record that no longer hold, with the reason."""
    faults, keys = {}, cache(lambda name, place: set(KEYS[name](place)))
    for line in lines:
        name, _, arguments = line.partition(" ")
        try:
            if name == "$":
                *command, flag = arguments.split()
                flags(*command)[0].index(flag)
            elif name in KEYS:
                place, _, key = arguments.partition(" ")
                if key not in keys(name, place):
                    raise ValueError(f"{place} has no {key}")
            elif arguments:
                check_calls(arguments, find(name))
            else:
                find(name)
        except (ImportError, AttributeError, TypeError, ValueError, FileNotFoundError) as error:
            faults[line] = str(error)
    return faults


@pytest.mark.slow
def test_everything_that_was_released_is_still_there():
    assert len(LINES) > 300
    assert KEYS.keys() <= {line.split()[0] for line in LINES}
    assert broken(LINES) == {}


def test_what_was_exported_is_still_exported():
    names = [line.split()[0].partition(":") for line in LINES]
    top = {name for module, _, name in names if module == "subdiffusion" and name.isidentifier()}
    assert {name for name in top if not inspect.ismodule(getattr(sd, name))} <= set(sd.__all__)


@pytest.mark.parametrize(
    "line",
    [
        "subdiffusion.paper.gone:name",
        "subdiffusion.paper:gone",
        "subdiffusion.paper:settings.gone",
        "subdiffusion:Fit().gone",
        "subdiffusion:add_noise (values, level, seed=, gone=)",
        "subdiffusion:add_noise (level, values, seed=)",
        "subdiffusion:add_noise (values, level=, seed=)",
        "subdiffusion:add_noise (values, level, seed=, **options)",
        "subdiffusion:read_data (path, at=, *, gone=)",
        "$ fit --gone",
        "$ gone --json",
        "model file gone",
        "model data gone",
        "model fit columns",
        "model boundary.side gone",
        "json fit gone",
        "json fit constants.gain:u1.orders",
        "json tables 4.rows.noise_level",
        "parameters notebooks/table_2.ipynb experiment",
        "parameters notebooks/gone.ipynb seed",
    ],
)
def test_each_kind_of_loss_is_noticed(line):
    assert list(broken([line])) == [line]


@pytest.mark.slow
@pytest.mark.parametrize("module", ["paper.layout", "plots.tables", "inverse.gauss_newton"])
def test_a_module_that_moved_may_be_the_first_import(module):
    code = f"import subdiffusion.{module} as found; print(found.__file__)"
    assert "released" in subprocess.check_output([sys.executable, "-c", code], text=True)


def test_the_first_notebooks_still_draw_their_figures():
    from subdiffusion.paper.recovery import Recovery
    from subdiffusion.plots import paper

    recovery = Recovery(2, levels=[0.05])
    assert len(paper.iterates(recovery).axes) == len(paper.error_spread(recovery, 3).axes) == 2


@pytest.mark.parametrize("domain, at", [(sd.Interval(1, 30), 0.4), (sd.Rectangle(cells=(16, 16)), (0.4, 0.5))])  # fmt: skip
def test_the_released_copies_of_a_solver_give_the_same_curves(domain, at):
    def solver(diffusivity=1.0, rate=2.0, domain=domain, times=(0.01, 0.1, 1)):
        system = sd.System(domain, [["-k"]], [1], [diffusivity], parameters={"k": rate})
        return sd.Forward(system, times, at, "laplace")

    plain, finer = solver(), solver().remeshed({})
    copies = [
        (plain.prepared_for([0.1], 3).scaled([0.1], 3), solver(0.1, 6)),
        (plain.scaled([2], 1).scaled([0.5], 1), plain),
        (plain.rebuilt_for({"k": 40}), plain),
        (plain.ready_for({"k": 0}).with_values({"k": 3}), solver(rate=3)),
        (plain.thinned([0, 2]), solver(times=(0.01, 1))),
        (finer[0], solver(domain=other_mesh(domain)[0])),
    ]
    for copy, fresh in copies:
        assert copy([0.7]) == pytest.approx(fresh([0.7]), rel=1e-4)
    with pytest.raises(AttributeError):
        plain.times = [1]
