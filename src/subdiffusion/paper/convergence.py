"""Tables 4 and 5: what becomes of every first guess on the paper's grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .. import checks
from ..checks import Array
from ..inverse.gauss_newton import EXITS, gauss_newton
from ..studies import OUTCOMES, Study, multistart
from ..table import Table
from . import printed, settings
from .settings import DIFFERENCE_STEP, TOLERANCE, Example
from .wording import OFF_SETTING, cases, listing, vector


@dataclass(frozen=True)
class Convergence:
    """The runs behind Table 4 (K = 2) or Table 5 (K = 3), under each rule in `on_exit`."""

    example: Example
    level: float = 0.0
    seed: int = 0
    tolerance: float = TOLERANCE
    difference_step: float | None = DIFFERENCE_STEP
    on_exit: Sequence[str] | str = EXITS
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
        """Whether the paper's example is kept. We read its counts as being without noise."""
        return self.example.as_stated and not self.level

    @cached_property
    def studies(self) -> dict[tuple[str, str], Study]:
        """By rule and case."""
        example, studies = self.example, {}
        system, forward = example.system, example.forward
        tol = checks.number("tolerance", self.tolerance)
        for case in example.cases:
            data, target = example.data(case, self.level, self.seed), example.true_orders
            if self.level:  # noise moves the minimum, and no start can do better than reach it
                target = gauss_newton(system, data, target, 1e-6, None, forward=forward).orders
            for rule in self.rules:
                studies[rule, case] = multistart(
                    system, data, self.starts, target, tol=tol, step=self.difference_step,
                    on_exit=rule, max_steps=self.max_steps, forward=forward,
                )  # fmt: skip
        return studies

    def converged(self, rule: str) -> list[int]:
        """How many starts reach the true orders in each case."""
        return [self.studies[rule, case].counts()["converged"] for case in self.example.cases]

    def steps(self, rule: str, case: str) -> list[int]:
        """The fewest and most steps to the true orders, or nothing if no start gets there."""
        study = self.studies[rule, case]
        steps = study.iterations[study.outcomes() == "converged"].tolist()
        return steps and [min(steps), max(steps)]

    def as_dict(self) -> dict[str, Any]:
        rows: list[dict[str, Any]] = []
        for case in self.example.cases:
            if self.comparable:
                right, lost, *steps = printed.COUNTS[case]
                counts = dict(zip(OUTCOMES, (right, None, lost)))
                rows.append({"case": case, "source": "printed", **counts, "steps": steps})
            for rule in self.rules:
                found = self.studies[rule, case].counts()
                rows.append(
                    {"case": case, "source": rule, **found, "steps": self.steps(rule, case)}
                )
        title = f"outcomes of {len(self.starts)} starts, K = {self.example.count}"
        title = f"Table {self.number}: {title}" if self.comparable else f"The {title}"
        return {"table": self.number, "title": title, "rows": rows}

    def table(self) -> Table:
        """The table in the paper's layout, with a column for runs that stop at wrong orders."""
        content = self.as_dict()
        rows = [
            [row["case"], row["source"]]
            + ["–" if row[name] is None else str(row[name]) for name in OUTCOMES]
            + ["–".join(map(str, row["steps"])) or "–"]
            for row in content["rows"]
        ]
        header = ["case", "source", *OUTCOMES, "steps"]
        return Table(content["title"], header, rows, f"table_{self.number}")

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
            for case in names:
                study = self.studies[rule, case]
                wrong = study.orders[study.outcomes() == "wrong orders"]
                if len(wrong):
                    places = [vector(orders, ".2f") for orders in wrong]
                    text += (
                        f" In Case {case}, {len(wrong)} more meet the stopping test at wrong "
                        f"orders, most often {max(places, key=places.count)}."
                    )
            lines.append(text)
        if self.comparable and len(self.rules) == 2:
            ranges = zip(names, theirs, self.converged("stop"), self.converged("clip"))
            between = [case for case, count, low, high in ranges if low <= count <= high]
            lines.append(f"**The printed count** lies between the two rules in {cases(between)}.")
        return "\n".join(f"- {line}" for line in lines)
