"""The scoreboard: the findings for the paper's algorithm and for our repair of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .evidence import Settings, judge
from .findings import Finding, Reported
from .settings import RULES
from .wording import cases, listing

HOLDS, FAILS = "holds", "not reproduced"
HEADINGS = {"continue": "The paper's algorithm", "clip": "With clipping", "stop": "With stopping"}
MARKS = {True: "✓", False: "✗", None: "?"}
CONDITIONS = {
    "continue": "holds for the algorithm as printed",
    "clip": "holds if iterates are clipped",
    "stop": "holds if leaving the box counts as divergence",
}


@dataclass(frozen=True)
class Claim:
    """One claim of the paper.

    Attributes:
        statement: The claim.
        page: The notebook that shows the evidence.
        measured: The measured values, in one line.
        verdict: Under which rules it holds in every case.
        findings: The detail, by rule.
        flips: By rule, a sentence for each way in which other settings change the verdict.
    """

    statement: str
    page: str
    measured: str
    verdict: str
    findings: dict[str, Finding] = field(default_factory=dict)
    flips: dict[str, list[str]] = field(default_factory=dict)


def verdict(held: dict[str, bool]) -> str:
    """From whether a claim held under each rule.

    >>> verdict({"stop": False, "clip": True})
    'holds if iterates are clipped'
    """
    rules = [rule for rule, true in held.items() if true]
    return HOLDS if len(rules) == len(held) else CONDITIONS[rules[0]] if rules else FAILS


def _flips(ours: Finding, others: dict[str, Finding]) -> list[str]:
    causes: dict[str, list[str]] = {}
    for label, other in others.items():
        if other.holds_in != ours.holds_in:
            effect = "every case" if other.holds else cases(other.holds_in)
            causes.setdefault(effect, []).append(label)
    return [f"With {' or '.join(labels)}: holds in {effect}." for effect, labels in causes.items()]


def combine(
    by_rule: dict[str, list[Finding]], variants: dict[str, dict[str, list[Finding]]] | None = None
) -> list[Claim]:
    """Claims from the findings of each rule. `variants` holds the same for other settings."""
    claims = []
    for index, first in enumerate(next(iter(by_rule.values()))):
        findings = {rule: found[index] for rule, found in by_rule.items()}
        flips = {
            rule: _flips(ours, {label: v[rule][index] for label, v in (variants or {}).items()})
            for rule, ours in findings.items()
        }
        measured = "; ".join(
            f"{rule}: {listing(value for value, _ in finding.outcomes.values())}"
            for rule, finding in findings.items()
        )
        overall = verdict({rule: finding.holds for rule, finding in findings.items()})
        claims.append(Claim(first.statement, first.page, measured, overall, findings, flips))
    return claims


def scoreboard(
    draws: int = 200,
    seed: int = 0,
    changes: dict[str, list[Any]] | None = None,
    reported: Reported | None = None,
) -> list[Claim]:
    """Every claim with its verdict. `changes` lists other values to try for `Settings`."""

    def both_rules(settings: Settings) -> dict[str, list[Finding]]:
        return {rule: judge(settings, rule, reported) for rule in RULES}

    ours = Settings(seed=seed, draws=draws)
    by_rule, others = both_rules(ours), ours.variants(changes or {})
    return combine(by_rule, {label: both_rules(other) for label, other in others.items()})


def _badge(finding: Finding) -> tuple[str, str]:
    """The kind of a verdict, and its words."""
    if finding.holds:
        return "yes", f"✓&nbsp;{HOLDS}"
    if finding.holds_in:
        return "if", f"◐&nbsp;holds in {listing(finding.holds_in)}"
    tested = [case for case, (_, held) in finding.outcomes.items() if held is not None]
    return ("no", f"✗&nbsp;{FAILS}") if tested else ("untested", "?&nbsp;not tested")


def tally(claims: list[Claim]) -> str:
    """How many claims hold under each rule. They are never added, as a run has only one rule."""
    words = {"yes": "in every case", "if": "in some", "no": "in none"}
    lines = [f"Of the paper's {len(claims)} claims, this many hold:\n"]
    for rule in claims[0].findings:
        kinds = [_badge(claim.findings[rule])[0] for claim in claims]
        counts = listing(f"**{kinds.count(kind)}** {where}" for kind, where in words.items())
        untested = f" {count} cannot be tested." if (count := kinds.count("untested")) else ""
        lines.append(f"- {HEADINGS[rule]}: {counts}.{untested}")
    return "\n".join(lines)


def _cell(claim: Claim, rule: str) -> str:
    finding = claim.findings[rule]
    kind, words = _badge(finding)
    lines = [
        f"{MARKS[held]}&nbsp;{case}: {value}" for case, (value, held) in finding.outcomes.items()
    ]
    notes = [f'<span class="flip">{flip}</span>' for flip in claim.flips.get(rule, [])]
    badge = f'<span class="verdict {kind}" data-rule="{HEADINGS[rule]}">{words}</span>'
    return badge + "<br>".join(lines) + "".join(notes)


def table(claims: list[Claim], folder: str | None = None) -> str:
    """The claims as a Markdown table. With `folder`, each links to its notebook there."""
    rules = list(claims[0].findings)
    lines = [["The paper's claim", *(HEADINGS[rule] for rule in rules)]]
    lines.append(["---"] * len(lines[0]))
    for claim in claims:
        text = f"[{claim.statement}]({folder}/{claim.page}.ipynb)" if folder else claim.statement
        text += f'<span class="flip">Measured: {claim.findings[rules[0]].quantity}.</span>'
        lines.append([text, *(_cell(claim, rule) for rule in rules)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def on_page(find: Callable[[str], list[Finding]]) -> str:
    """The table for one page, from a function that gives its findings under a rule."""
    return table(combine({rule: find(rule) for rule in RULES}))


def markdown(claims: list[Claim], folder: str) -> str:
    """The tally and the table."""
    return f"{tally(claims)}\n\n{table(claims, folder)}"
