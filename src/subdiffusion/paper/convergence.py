"""Tables 4 and 5: what becomes of every first guess on the paper's grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .. import checks
from ..checks import Array
from ..inverse.gauss_newton import EXITS
from ..studies import multistart
from ..table import Table
from . import layout, printed, settings
from .settings import DIFFERENCE_STEP, TOLERANCE, Example
from .wording import OFF_SETTING, cases, listing


@dataclass(frozen=True)
class Convergence:
    """The runs behind Table 4 (K = 2) or Table 5 (K = 3), under each rule in `on_exit`."""

    example: Example
    level: float = 0.0
    seed: int = 0
    tolerance: float = TOLERANCE
    difference_step: float | None = DIFFERENCE_STEP
    on_exit: Sequence[str] | str = ("stop", "clip")
    max_steps: int = 50

    @property
    def number(self) -> int:
        return self.example.count + 2

    @property
    def rules(self) -> list[str]:
        listed = isinstance(self.on_exit, list | tuple) and self.on_exit
        given = self.on_exit if listed else [self.on_exit]
        return list(dict.fromkeys(checks.choice("on_exit", rule, EXITS) for rule in given))

    @property
    def starts(self) -> Array:
        return settings.starts(self.example.count)

    @property
    def comparable(self) -> bool:
        """Whether the paper's example is kept. It states no noise level for these tables."""
        return self.example.as_stated

    @cached_property
    def studies(self) -> layout.Studies:
        """By rule and case."""
        example, studies = self.example, {}
        system, forward = example.system, example.forward
        tol = checks.number("tolerance", self.tolerance)
        level = checks.noise_level("noise_level", self.level)
        for case in example.cases:
            data = example.data(case, level, self.seed)
            for rule in self.rules:
                studies[rule, case] = multistart(
                    system,
                    data,
                    self.starts,
                    example.true_orders,
                    tol=tol,
                    step=self.difference_step,
                    on_exit=rule,
                    max_steps=self.max_steps,
                    forward=forward,
                )
        return studies

    def converged(self, rule: str) -> list[int]:
        """How many starts reach the true orders in each case."""
        return [self.studies[rule, case].counts()["converged"] for case in self.example.cases]

    def steps(self, rule: str, case: str) -> list[int]:
        """The fewest and most steps to the true orders, or nothing if no start gets there."""
        return layout.steps(self.studies[rule, case])

    def as_dict(self) -> dict[str, Any]:
        return layout.outcome_rows(self.studies, self.comparable)

    def table(self) -> Table:
        """The table in the paper's layout, with a column for runs that stop at wrong orders."""
        return layout.outcome_table(self.studies, self.comparable)

    def summary(self) -> str:
        """What agrees and what does not, in Markdown."""
        names = self.example.cases
        theirs = [printed.COUNTS[case][0] for case in names]
        lines = [] if self.comparable else [OFF_SETTING]
        for rule in self.rules:
            ours = self.converged(rule)
            text = f'**With `on_exit="{rule}"`** {listing(ours)} starts converge in {cases(names)}.'
            if self.comparable:
                same = [case for case, a, b in zip(names, ours, theirs) if a == b]
                text += (
                    f" That matches the paper in {cases(same)}."
                    if same
                    else " None matches the paper."
                )
            lines.append(text)
        lines += layout.wrong_orders(self.studies)
        if self.comparable and set(self.rules) == {"stop", "clip"}:
            ranges = zip(names, theirs, self.converged("stop"), self.converged("clip"))
            between = [case for case, count, low, high in ranges if low <= count <= high]
            lines.append(f"**The printed count** lies between the two rules in {cases(between)}.")
        return "\n".join(f"- {line}" for line in lines)
