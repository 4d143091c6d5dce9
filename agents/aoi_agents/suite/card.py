"""The report card's tables and page."""

from collections.abc import Mapping
from pathlib import Path

from aoi_agents.benchmark.report import Report, replacing_report
from aoi_agents.benchmark.summary import run_rows, warnings_of
from aoi_agents.reporting.pages import write_page
from aoi_agents.reporting.tables import Cell, Numerals, Table, export, write_rows
from aoi_agents.suite import dials
from aoi_agents.suite.dials import Dial
from aoi_agents.suite.figure import draw_card
from aoi_agents.suite.grades import Card, Gap, Grade, Grades
from aoi_agents.suite.references import read_references
from aoi_agents.suite.verdicts import BREAKS_AT, headline, verdict

FORMAT = 1  # of card.csv
_RANGE = (
    "No optimum is known here. A range runs from the gap to our best policy, which a learner may beat, to the gap to "
    "the revealed optimum, which sees more. ± is the wider of the two ends' intervals."
)


def write_card(folder: Path, card: Card) -> Report:
    shipped, origin = read_references()
    tables = [_dial_table(card, dial, shipped) for dial in card.dials] + [_summary(card, origin)]
    if not card.tasks:
        return Report(tables, card.failures or [f"No run of {card.learner} has finished."], None)
    with replacing_report(folder, card.failures) as (scratch, home):
        write_rows(scratch / "runs.csv", run_rows(card.tasks))
        write_rows(scratch / "card.csv", _tidy_rows(card, shipped))
        for suffix in ("md", "tex"):
            export(tables, scratch / f"card.{suffix}")
        write_page(
            scratch / "report.html",
            title=tables[-1].title,
            headline=headline(card),
            alarms=[*card.failures, *_alarms(card)],
            lead=draw_card(scratch / "figures", card, shipped),
            tables=tables,
            pictures=[],
            details={"Config of one run": card.tasks[0].results[0].config.to_yaml()},
        )
    return Report(tables, card.failures, home)


def _alarms(card: Card) -> list[str]:
    return list(dict.fromkeys(alarm for task in card.tasks for alarm in task.alarms))


def _dial_table(card: Card, dial: Dial, shipped: Mapping[str, Grades]) -> Table:
    names = dial.tasks
    learners = [(card.learner, card.grades), *((f"{name} (shipped)", grades) for name, grades in shipped.items())]
    rows: list[list[Cell]] = [[label, *(_cell(grades[name]) for name in names)] for label, grades in learners]
    reasons: dict[tuple[object, str], list[float]] = {}
    for level, name in zip(dial.levels, names, strict=True):
        if name in card.reasons:
            reasons.setdefault((card.grades[name], card.reasons[name]), []).append(level)
    notes = [f"{card.learner}: {verdict(card, dial)}"]
    notes += [f"At {dial.describe(levels)}, {state}: {reason}" for (state, reason), levels in reasons.items()]
    grades = [grades[name] for _, grades in learners for name in names]
    notes += [_RANGE] * any(isinstance(grade, Grade) and not grade.is_exact for grade in grades)
    notes += warnings_of([task for task in card.tasks if task.title in names])
    return Table(
        f"{dial.name}: {dial.question}", ["Regret", *(dial.describe([each]) for each in dial.levels)], rows, notes
    )


def _cell(grade: Grade | str) -> Numerals:
    if isinstance(grade, str):
        return Numerals(grade)
    least, most = grade.at_least.estimate, grade.at_most.estimate
    start = "" if grade.is_exact else f"{100 * least.mean:z.1f} to "
    return Numerals(f"{start}{most.mean:z.1%} ± {100 * max(least.margin, most.margin):.1f}")


def _summary(card: Card, origin: str) -> Table:
    method = (
        f"Regret is a share of the optimum's mean age, on {dials.TEST['episodes']:,} test episodes. ± is the 95% "
        f"interval over those and {len(dials.SEEDS)} seeds, each scored on what it had within {dials.BUDGET:,} steps. "
        f"A learner breaks where its regret passes {BREAKS_AT:.0%}."
    )
    rows: list[list[Cell]] = [[dial.name, verdict(card, dial)] for dial in card.dials]
    notes = [headline(card), method, origin, *_alarms(card), *warnings_of(card.tasks)]
    return Table(f"Report card of {card.learner}, suite version {dials.VERSION}", ["Dial", "Verdict"], rows, notes)


def _tidy_rows(card: Card, shipped: Mapping[str, Grades]) -> list[dict[str, object]]:
    learners = [(card.learner, "run", card.grades), *((name, "shipped", grades) for name, grades in shipped.items())]
    rows: list[dict[str, object]] = []
    for dial in card.dials:
        for level in dial.levels:
            name = dial.task(level)
            warned = warnings_of([task for task in card.tasks if task.title == name])
            for learner, source, grades in learners:
                grade = grades[name]
                ends = (grade.at_least, grade.at_most) if isinstance(grade, Grade) else (None, None)
                rows.append(
                    {"format": FORMAT, "suite": dials.VERSION, "dial": dial.name, "level": level, "learner": learner}
                    | {"source": source, "state": "scored" if isinstance(grade, Grade) else grade}
                    | _columns("regret_at_least", ends[0])
                    | _columns("regret_at_most", ends[1])
                    | {"notes": card.reasons.get(name, " ".join(warned)) if source == "run" else ""}
                )
    return rows


def _columns(name: str, gap: Gap | None) -> dict[str, object]:
    keys = [name, *(f"{name}_{part}" for part in ("ci95_low", "ci95_high", "best_seed", "worst_seed"))]
    values = (gap.estimate.mean, *gap.estimate.ci95, min(gap.seeds), max(gap.seeds)) if gap else [None] * len(keys)
    return dict(zip(keys, values, strict=True))
