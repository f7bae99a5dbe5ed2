"""The scoreboard: each of the paper's claims, tested under both rules for leaving the box."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..inverse.gauss_newton import EXITS
from . import printed
from .convergence import Convergence
from .recovery import Recovery
from .settings import LEVELS, ORDERS, Example
from .wording import cases, listing, percent, span, vector

HOLDS, FAILS = "holds", "not reproduced"
CONDITIONS = {
    "clip": "holds if iterates are clipped",
    "stop": "holds if leaving the box counts as divergence",
}

_BADGES = {
    HOLDS: '<span class="verdict yes">✓&nbsp;{}</span>',
    FAILS: '<span class="verdict no">✗&nbsp;{}</span>',
    **dict.fromkeys(CONDITIONS.values(), '<span class="verdict if">◐&nbsp;{}</span>'),
}

#: A claim in our words, the page with the evidence, whether it held, and what was measured.
Finding = tuple[str, str, bool, str]


@dataclass(frozen=True)
class Claim:
    statement: str
    page: str
    measured: str
    verdict: str


def _premises() -> Iterator[Finding]:
    holds = [c.holds for count in ORDERS for c in Example(count).system.conditions()]
    yield (
        "Both examples meet the conditions for unique orders", "problem", all(holds),
        f"{sum(holds)} of {len(holds)} conditions are met",
    )  # fmt: skip


def _one_start(rule: str, draws: int, seed: int) -> Iterator[Finding]:
    first, other = (Recovery(number, seed=seed, on_exit=rule) for number in (2, 3))
    lost = [case for case in "ABC" if not all(first.runs[case, x].converged for x in LEVELS)]

    def unless_lost(claim: str, page: str, held: object, measured: str) -> Finding:
        return claim, page, bool(held) and not lost, f"{cases(lost)} diverge" if lost else measured

    worst = max(first.errors(case, 0).max() for case in "ABC")
    yield unless_lost(
        "Without noise, every error is below 0.05 %", "table_2", worst < 0.05,
        f"the largest is {worst:.4f} %",
    )  # fmt: skip
    steps = [run.iterations for run in first.runs.values()]
    yield unless_lost(
        "From (0.5, 0.5), every run ends within 5 steps", "table_1", max(steps) <= 5,
        f"{span(steps)} steps",
    )  # fmt: skip
    gap = max(np.abs(first.errors(*key) - other.errors(*key)).max() for key in first.runs)
    yield unless_lost(
        "The start (0.7, 0.3) does as well as (0.5, 0.5)", "table_3",
        gap < 0.05 and all(run.converged for run in other.runs.values()),
        f"errors differ by at most {gap:.3f} percentage points",
    )  # fmt: skip

    studies = {case: first.study(case, LEVELS[-1], draws) for case in "ABC"}
    small = np.all([(s.errors < 0.007).all(axis=1) & s.converged for s in studies.values()], axis=0)
    yield unless_lost(
        "At 5 % noise, every error is below 0.7 %", "table_2", small.mean() >= 0.05,
        f"true in {small.sum()} of {draws} noise draws",
    )  # fmt: skip
    rms = {case: 100 * study.rms for case, study in studies.items()}
    ratios = np.array([rms["B"] / rms["A"], rms["B"] / rms["C"]])
    yield unless_lost(
        "With noise, observing u₂ (B) is slightly worse than u₁ (A) or both (C)", "open_settings",
        np.all((ratios >= 1) & (ratios <= 2)),
        "typical errors at 5 % are " + listing(f"{vector(rms[c], '.1f')} % in {c}" for c in "ABC"),
    )  # fmt: skip
    ratio = np.max(rms["A"] / rms["C"])
    yield unless_lost(
        "Observing u₁ alone (A) is about as good as observing both (C)", "open_settings",
        ratio <= 2, f"one order's typical error is {ratio:.0f} times as large in A",
    )  # fmt: skip


def _many_starts(rule: str) -> Iterator[Finding]:
    shares: dict[int, float] = {}
    for count, far in (2, 0.4), (3, 0.7):
        runs = Convergence(Example(count), on_exit=rule)
        names, page, ours = runs.example.cases, f"table_{runs.number}", runs.converged(rule)
        theirs, total = [printed.COUNTS[case][0] for case in names], len(runs.starts)
        shares[count] = 1 - np.mean(ours) / total
        if count == 2:
            yield (
                "For K = 2, most starts converge", page, min(ours) > total / 2,
                f"{listing(ours)} of {total}",
            )  # fmt: skip
        close = np.abs(np.subtract(ours, theirs)).max() <= 0.05 * total
        by_case = listing(f"{number} ({case})" for number, case in zip(theirs, names))
        yield f"Of {total} starts, {by_case} converge", page, bool(close), listing(ours)
        most = [max(runs.steps(rule, case), default=0) for case in names]
        limits = [printed.COUNTS[case][3] for case in names]
        yield (
            f"{cases(names)} converge within {listing(limits)} steps", page,
            all(0 < a <= b for a, b in zip(most, limits)), listing(most),
        )  # fmt: skip
        failed: Array = np.array([runs.studies[rule, c].outcomes() != "converged" for c in names])
        share = failed[:, runs.starts[:, 0] <= far].mean()
        yield (
            f"For K = {count}, starts with α₁ ≤ {far} mostly fail", page, bool(share > 0.5),
            f"{percent(round(share, 2))} fail",
        )  # fmt: skip
    yield (
        "More starts fail for K = 3 than for K = 2", "table_5", bool(shares[3] > shares[2]),
        f"{percent(round(shares[3], 2))} against {percent(round(shares[2], 2))}",
    )  # fmt: skip


def verdict(held: dict[str, bool]) -> str:
    """From whether a claim held under each rule.

    >>> verdict({"stop": False, "clip": True})
    'holds if iterates are clipped'
    """
    rules = [rule for rule, true in held.items() if true]
    return HOLDS if len(rules) == len(held) else CONDITIONS[rules[0]] if rules else FAILS


def scoreboard(draws: int = 200, seed: int = 0) -> list[Claim]:
    """Every claim with its verdict."""
    by_rule = [
        [*_premises(), *_one_start(rule, draws, seed), *_many_starts(rule)] for rule in EXITS
    ]
    claims = []
    for stop, clip in zip(*by_rule):
        measured = clip[3] if stop[3] == clip[3] else f"*clip:* {clip[3]}<br>*stop:* {stop[3]}"
        claims.append(
            Claim(clip[0], clip[1], measured, verdict({"stop": stop[2], "clip": clip[2]}))
        )
    return claims


def markdown(claims: list[Claim], folder: str) -> str:
    """The scoreboard as a table that links to the notebooks in `folder`."""
    verdicts = [claim.verdict for claim in claims]
    plain, failed = verdicts.count(HOLDS), verdicts.count(FAILS)
    rows = [
        f"| [{claim.statement}]({folder}/{claim.page}.ipynb) | {claim.measured} | "
        f"{_BADGES[claim.verdict].format(claim.verdict)} |"
        for claim in claims
    ]
    tally = (
        f"Of {len(claims)} claims: **{plain}** confirmed outright, "
        f"**{len(claims) - plain - failed}** under a stated condition, **{failed}** not reproduced."
    )
    header = ["| The paper's claim | What we measured | Verdict |", "|---|---|---|"]
    return "\n".join([tally, "", *header, *rows])
