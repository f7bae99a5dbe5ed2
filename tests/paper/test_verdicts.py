"""The scoreboard must be able to say both yes and no, and to err no more than it states."""

import re

import numpy as np
import pytest
from references import shown

import subdiffusion as sd
from subdiffusion.algorithm import EXITS
from subdiffusion.paper import claims, draws, findings
from subdiffusion.paper.evidence import (
    Settings,
    judge,
    judge_table,
    many_draws,
    many_starts,
    one_start,
)
from subdiffusion.paper.findings import Mark, Reported
from subdiffusion.paper.settings import LEVELS, ORDERS

POOL = 600


@pytest.fixture(scope="module")
def pool():
    settings = Settings(cells=10, seed=5000, draws=POOL)
    return {case: many_draws(settings, "clip", (0.5, 0.5), case) for case in "ABC"}


def part(study, rows):
    arrays = (study.orders, study.converged, study.iterations, study.intervals)
    return sd.Study(study.truth, *(array[rows] for array in arrays), [])


@pytest.mark.slow
@pytest.mark.parametrize("case", "ABC")
def test_our_own_draws_are_rejected_at_the_stated_rate(pool, case):
    study, random, rejected = pool[case], np.random.default_rng(0), []
    for _ in range(4000):
        one, *others = random.choice(POOL, 201, replace=False)
        rejected.append(not draws.plausible(part(study, others), draws.larger_errors(study)[one]))
    assert np.mean(rejected) == pytest.approx(draws.FALSE_ALARMS, abs=0.01)


@pytest.mark.parametrize("case", "BC")
def test_the_range_of_a_median_misses_at_the_stated_rate(pool, case):
    errors, random = draws.larger_errors(pool[case]), np.random.default_rng(0)
    low, high = np.transpose([draws.median_range(random.choice(errors, 200)) for _ in range(4000)])
    missed = np.mean((np.median(errors) < low) | (np.median(errors) > high))
    assert draws.FALSE_ALARMS / 2 < missed < draws.FALSE_ALARMS + 0.01


def marks(settings, rule):
    """Those of Tables 1 to 3. The others have no noise."""
    claimed = [found for table in (1, 2, 3) for found in judge_table(table, settings, rule)]
    return [[held for _, held in found.outcomes.values()] for found in claimed]


@pytest.mark.slow
@pytest.mark.parametrize("rule", EXITS)
@pytest.mark.parametrize("seed", [1000, 2000, 3000])
def test_no_verdict_rests_on_the_seed(seed, rule):
    assert marks(Settings(cells=10, seed=seed), rule) == marks(Settings(), rule)


def test_a_few_draws_decide_nothing():
    assert marks(Settings(draws=5), "clip")[2] == [Mark.UNTESTED] * 3


def test_the_bound_with_noise_is_judged_as_the_paper_words_it():
    below = np.sum(draws.larger_errors(one_start(Settings(), "clip")[2]["C"]) < 0.7)
    assert judge(Settings(), "clip")[2].outcomes["C"] == (
        f"true in {below} of 200 draws",
        Mark.POSSIBLE,
    )
    assert judge(Settings(), "continue")[2].outcomes["A"] == ("true in 0 of 200 draws", Mark.FAILS)


def test_the_bound_with_noise_decides_one_claim_only():
    tighter = {case: np.divide(row, 1000) for case, row in Reported().errors.items()}
    pairs = zip(judge(Settings(), "clip"), judge(Settings(), "clip", Reported(tighter)))
    assert [i for i, (one, other) in enumerate(pairs) if one.outcomes != other.outcomes] == [1, 2]
    assert judge(Settings(), "clip")[5].holds  # though the errors exceed it


def test_a_conclusion_about_the_method_needs_most_draws():
    text, mark = judge(Settings(), "clip")[4].outcomes["A against C"]
    assert mark is Mark.FAILS and not text.startswith("true in 0 ")


def test_a_case_that_diverges_has_no_ratio_but_does_differ():
    *_, larger, alike = judge(Settings(), "continue")[:5]
    assert larger.outcomes["B against A"][1] is Mark.UNTESTED
    assert alike.outcomes["A against C"] == ("A diverges, and C does not", Mark.FAILS)
    assert claims.verdict(judge(Settings(), "stop")[3]) == ("untested", "undecided")


def test_wrong_orders_are_no_divergence():
    counts = many_starts(Settings(draws=0), "clip", 3)["D"].counts()
    assert (counts["wrong orders"], counts["diverged"]) == (41, 0)
    assert judge(Settings(), "clip")[-2].outcomes["D to F"] == (
        "0 of 495 diverge (41 more settle at wrong orders)",
        Mark.UNTESTED,
    )


def regenerated(rule):
    runs = one_start(Settings(), rule)[0]
    errors = {c: [findings.errors(runs[c, x], ORDERS[2]) for x in LEVELS] for c in "ABC"}
    for case, study in one_start(Settings(), rule)[2].items():  # one draw bounds only half of all
        errors[case][-1] = np.quantile(draws.larger_errors(study), [0.85, 0.85], method="lower")
    steps = np.quantile(one_start(Settings(), rule)[2]["A"].iterations, 0.85)
    counts = {
        case: (study.counts()["converged"], study.counts()["diverged"], *findings.steps(study))
        for count in (2, 3)
        for case, study in many_starts(Settings(draws=0), rule, count).items()
    }
    return Reported(errors, counts, steps)


def test_our_own_tables_are_confirmed_as_if_printed():
    found = [f for f in judge(Settings(), "clip", regenerated("clip")) if f.compares]
    assert len(found) == 7
    for finding in found:  # in Case A, one noisy run in eight never settles
        assert finding.holds or finding.marked(Mark.POSSIBLE) + finding.holds_in == ["A", "B", "C"]
    printed = [f.holds for f in judge(Settings(), "clip") if f.compares]
    assert printed.count(False) == 6


@pytest.mark.slow
def test_a_verdict_that_the_tolerance_flips_says_so():
    board = claims.scoreboard(changes={"tolerance": [0.3]})
    (steps,) = (c for c in board if c.page == "table_5" and "steps" in c.statement)
    assert steps.findings["clip"].holds_in == ["E", "F"]
    assert steps.flips["clip"] == ["With tolerance 0.3: holds."]
    assert steps.flips["clip"][0] in claims.markdown(board, ".")


def test_far_starts_are_judged_case_by_case():
    far = judge(Settings(), "stop")[-1]
    assert far.outcomes == {
        "D": ("83 of 84 diverge", Mark.HOLDS),
        "E": ("83 of 84 diverge", Mark.HOLDS),
        "F": ("20 of 84 diverge", Mark.BETTER),
    }


def test_the_verdicts_answer_the_papers_words():
    steps, *_, counts, _, _, _, _, _, more, far = judge(Settings(), "continue")
    assert steps.outcomes["B"] == ("true in 129 of 200 draws", Mark.POSSIBLE)
    assert claims.verdict(steps) == ("if", "holds in C, and possible in B")
    assert counts.outcomes["C"] == ("45 converge", Mark.BETTER)
    assert more.outcomes["D to F"] == (
        "25 % against 24 %, which is too close to call",
        Mark.UNTESTED,
    )
    assert far.outcomes["D"] == (
        "61 of 84 diverge (4 more settle at wrong orders)",
        Mark.HOLDS,
    )
    assert claims.verdict(judge(Settings(), "clip")[6]) == ("better", "better than printed")


def test_the_tally_counts_each_claim_once_under_each_rule():
    board = claims.scoreboard()
    header, _, *rows = (line.strip("| ").split(" | ") for line in claims.tally(board).splitlines())
    counts = np.array([row[1:] for row in rows], int)
    assert len(header) == 4 and counts.sum(axis=0).tolist() == [14] * 3
    assert counts[0].tolist() == [sum(c.findings[rule].holds for c in board) for rule in EXITS]


def test_each_row_of_the_scoreboard_stands_on_the_page_it_links_to():
    board = shown("notebooks/scoreboard.ipynb")
    rows = re.findall(r"^\| \[(.*?)\]\(\./(\w+)\.ipynb\)(.*)$", board, re.M)
    assert len(rows) == 14
    for statement, page, rest in rows:
        assert f"| {statement}{rest}" in shown(f"notebooks/{page}.ipynb")
