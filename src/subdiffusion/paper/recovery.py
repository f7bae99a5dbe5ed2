"""Tables 1 to 3: the orders recovered from one first guess, at each noise level."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..inverse.gauss_newton import EXITS, Iteration, gauss_newton
from ..studies import Study, noise_study
from ..table import Table
from . import printed
from .settings import CASES, DIFFERENCE_STEP, LEVELS, TOLERANCE, Example
from .wording import OFF_SETTING, cases, listing, percent, span, vector


@dataclass(frozen=True)
class Recovery:
    """The runs behind Table `number`, which is 1, 2 or 3. `start` defaults to that table's."""

    number: int
    example: Example = Example(2)
    start: Any = None
    levels: Sequence[float] = LEVELS
    seed: int = 0
    tolerance: float = TOLERANCE
    difference_step: float | None = DIFFERENCE_STEP
    on_exit: str = "clip"
    _studies: dict[Any, Study] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        start = printed.START[self.number] if self.start is None else self.start
        object.__setattr__(self, "start", tuple(checks.order_vector("start", start, 2).tolist()))
        given = checks.real_array("noise_levels", self.levels).ravel().tolist()
        if not given or not all(0 <= level < 1 for level in given):
            raise ValueError(
                f"noise_levels must be fractions in [0, 1), as 0.05 is 5 %, got {given}"
            )
        object.__setattr__(self, "levels", tuple(dict.fromkeys(given)))
        checks.number("tolerance", self.tolerance)
        checks.choice("on_exit", self.on_exit, EXITS)

    @property
    def comparable(self) -> bool:
        """Whether every setting that the paper states for this table is kept."""
        same = self.start == printed.START[self.number] and set(self.levels) <= set(LEVELS)
        return same and self.example.as_stated

    @property
    def _options(self) -> dict[str, Any]:
        return dict(
            start=self.start, tol=self.tolerance, step=self.difference_step, on_exit=self.on_exit
        )

    @cached_property
    def runs(self) -> dict[tuple[str, float], Iteration]:
        """By case and noise level."""
        system, forward = self.example.system, self.example.forward
        return {
            (case, level): gauss_newton(
                system, self.example.data(case, level, self.seed), forward=forward, **self._options
            )
            for case in "ABC"
            for level in self.levels
        }

    def errors(self, case: str, level: float) -> Array:
        """Relative errors in %."""
        return 100 * np.abs(self.runs[case, level].orders / self.example.true_orders - 1)

    def printed_errors(self, case: str, level: float) -> tuple[float, float]:
        return printed.ERRORS[self.start][case][LEVELS.index(level)]

    def _printed(self, case: str, level: float) -> tuple[float, float]:
        orders = printed.ORDERS[case][LEVELS.index(level)]
        return orders if self.number == 1 else self.printed_errors(case, level)

    def _found(self, case: str, level: float) -> Array:
        return self.runs[case, level].orders if self.number == 1 else self.errors(case, level)

    def study(self, case: str, level: float, draws: int) -> Study:
        """The same run on `draws` noise draws, of which the first is the table's."""
        key, example = (case, level, checks.integer("draws", draws, 1)), self.example
        if key not in self._studies:
            self._studies[key] = noise_study(
                example.forward, example.true_orders, level, CASES[case], gauss_newton,
                draws=draws, seed=self.seed, **self._options,
            )  # fmt: skip
        return self._studies[key]

    def _draw_errors(self, case: str, level: float, draws: int) -> Array:
        """Relative errors in %, as (draws, 2). A run that diverged has infinite ones."""
        study = self.study(case, level, draws)
        return np.where(study.converged[:, None], 100 * study.errors, np.inf)

    def table(self) -> Table:
        """The table in the paper's layout, each printed row above the regenerated one."""

        def regenerated(case: str, level: float) -> str:
            # Later digits of an error come from rounding, and differ between processors.
            found = vector(self._found(case, level), ".6f" if self.number == 1 else ".4f")
            return found if self.runs[case, level].converged else "diverged"

        sources: dict[str, Callable[[str, float], str]] = {"computed": regenerated}
        if self.comparable:
            sources = {
                "printed": lambda *key: vector(self._printed(*key)),
                "regenerated": regenerated,
            }
        rows = [
            [case, source, *(cell(case, level) for level in self.levels)]
            for case in "ABC"
            for source, cell in sources.items()
        ]
        what = "recovered orders" if self.number == 1 else "relative errors (%)"
        title = f"{what} from the start {vector(self.start, 'g')}"
        title = f"Table {self.number}: {title}" if self.comparable else f"The {title}"
        header = ["case", "source", *(f"δ = {percent(level)}" for level in self.levels)]
        return Table(title, header, rows, f"table_{self.number}")

    def as_dict(self) -> dict[str, Any]:
        rows = [
            {
                "case": case,
                "noise_level": level,
                "printed": list(self._printed(case, level)) if self.comparable else None,
                "regenerated": self._found(case, level).tolist(),
                "converged": run.converged,
                "iterations": run.iterations,
            }
            for (case, level), run in self.runs.items()
        ]
        return {"table": self.number, "title": self.table().title, "rows": rows}

    def spread(self, draws: int) -> Table:
        """The table's entries over many draws, and where each printed one lies among them."""
        header = ["case", "δ", "order", "5th centile", "median", "95th centile"]
        header += ["printed", "draws as accurate"] * self.comparable
        rows, form = [], ".4f" if self.number == 1 else ".3f"
        for case, level in [key for key in self.runs if key[1]]:
            errors = self._draw_errors(case, level, draws)
            entries = self.study(case, level, draws).orders if self.number == 1 else errors
            for k, column in enumerate(entries.T):
                centiles = np.percentile(column, [5, 50, 95], method="nearest")
                rows.append([case, percent(level), f"α{k + 1}"])
                rows[-1] += [format(x, form) if x < np.inf else "diverged" for x in centiles]
                if self.comparable:
                    share = float(np.mean(errors[:, k] <= self.printed_errors(case, level)[k]))
                    rows[-1] += [format(self._printed(case, level)[k], form), percent(share)]
        what = "Last iterates" if self.number == 1 else "Relative errors (%)"
        return Table(f"{what} over {draws} noise draws", header, rows, f"table_{self.number}_draws")

    def summary(self, draws: int) -> str:
        """What agrees and what does not, in Markdown."""
        lines = self._comparison(draws) if self.comparable else [OFF_SETTING]
        for run in [self, replace(self, on_exit="stop" if self.on_exit == "clip" else "clip")]:
            steps = [r.iterations for r in run.runs.values() if r.converged]
            lost = {key: r for key, r in run.runs.items() if not r.converged}
            text = (
                f'**With `on_exit="{run.on_exit}"`** {len(steps)} of {len(run.runs)} runs converge'
            )
            text += f", in {span(steps)} steps." if steps else "."
            if lost:
                text += (
                    f" The others, in {cases(sorted({case for case, _ in lost}))}, end by step "
                    f"{max(r.iterations for r in lost.values())} because "
                    f"{' or '.join(sorted({r.reason for r in lost.values()}))}."
                )
            lines.append(text.replace("(0, 1)^K", "the unit square"))
        return "\n".join(f"- {line}" for line in lines)

    def _comparison(self, draws: int) -> list[str]:
        lines = []
        if 0 in self.levels:
            good = [
                c for c in "ABC" if self.runs[c, 0].converged and self.errors(c, 0).max() < 0.05
            ]
            lines.append(
                f"**Without noise** the errors are below the paper's 0.05 % in {cases(good)}."
            )
        for level in [level for level in self.levels if level]:
            below = {}
            for case in "ABC":
                errors = self._draw_errors(case, level, draws)
                below[case] = (errors <= self.printed_errors(case, level)).all(axis=1)
            counts = listing(f"{hits.sum()} in Case {case}" for case, hits in below.items())
            every = np.all(list(below.values()), axis=0)
            reach = "within reach" if every.mean() >= 0.05 else "out of reach"
            lines.append(
                f"**At δ = {percent(level)}** the printed column is {reach}. Of {draws} noise "
                f"draws, {every.sum()} do as well in every entry. Case by case, there are {counts}."
            )
        return lines
