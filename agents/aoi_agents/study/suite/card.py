"""The report card's tables and page."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from aoi_agents.report.benchmark.contrasts import comparison_table, differences_figure, matrix
from aoi_agents.report.benchmark.differences import comparisons_with
from aoi_agents.report.benchmark.page import Report, replacing_report, write_tidy_tables
from aoi_agents.report.benchmark.summary import tested_on
from aoi_agents.report.findings import findings_on
from aoi_agents.report.pages import write_page
from aoi_agents.report.run_table import best_and_last
from aoi_agents.report.tables import Cell, Numerals, Table, export, write_rows
from aoi_agents.results.findings import Finding
from aoi_agents.results.scores import TaskScores
from aoi_agents.study.identity import gather
from aoi_agents.study.suite import dials
from aoi_agents.study.suite.dials import Dial
from aoi_agents.study.suite.figure import draw_card, names_of
from aoi_agents.study.suite.grades import Card, Gap, Grade, Grades
from aoi_agents.study.suite.references import read_references, shipped_on
from aoi_agents.study.suite.verdicts import BREAKS_AT, headline, verdict

FORMAT = 1  # of card.csv
_PREVIEW = Finding(
    "This is a preview with a tenth of the suite's budget, and no result of the suite.",
    "So the shipped results are left out. For the card itself, leave out --quick.",
)
_CAPTION = "Regret as a share of the optimum, with 95% intervals; lower is better."
_RANGE = (
    "No optimum is known here, so a range runs from the gap to our best policy to the gap to the floor, and ± is the "
    "wider of their intervals."
)


def write_card(folder: Path, cards: Sequence[Card], other: str | None = None) -> Report:
    """Write one page for the cards of all learners, which show the same dials, and compare them with `other`."""
    shipped, origin = ({}, _PREVIEW) if cards[0].effort.is_preview else read_references()
    tables = [_dial_table(cards, dial, shipped) for dial in cards[0].dials] + [_summary(cards, origin)]
    tasks = [task for card in cards for task in card.tasks]
    graded = gather(result for card in cards for task in card.graded_tasks for result in task.runs)
    comparisons, lacking = comparisons_with(graded, other)
    tables[-1].notes.extend(lacking)
    title = tables[-1].title
    tables += map(comparison_table, comparisons)
    written = [*tables, *matrix(graded)]
    failures = [failure for card in cards for failure in card.failures]
    if not tasks:
        return Report(tables, failures or [f"No run of {card.learner} has finished." for card in cards], None)
    with replacing_report(folder, failures) as (scratch, home):
        write_tidy_tables(scratch, tasks)
        write_rows(scratch / "card.csv", _tidy_rows(cards, shipped))
        for suffix in ("md", "tex"):
            export(written, scratch / f"card.{suffix}")
        write_page(
            scratch / "report.html",
            title=title,
            headline=" ".join([*map(headline, cards), *(each.claim for each in comparisons)]),
            alarms=[*failures, *_alarms(tasks)],
            leads=[draw_card(scratch / "figures", cards, shipped)],
            tables=written,
            pictures=differences_figure(scratch / "figures", comparisons, names_of(cards, shipped)),
            details={
                f"Config of one run of {card.learner}": card.tasks[0].runs[0].config.to_yaml()
                for card in cards
                if card.tasks
            },
        )
    return Report(tables, failures, home)


def _alarms(tasks: Sequence[TaskScores]) -> list[str]:
    return list(dict.fromkeys(alarm for task in tasks for alarm in task.alarms))


def _dial_table(cards: Sequence[Card], dial: Dial, shipped: Mapping[str, Grades]) -> Table:
    names = dial.tasks
    learners: list[tuple[str, Grades]] = [(card.learner, card.grades) for card in cards]
    learners += [(f"{name} (shipped)", grades) for name, grades in shipped_on(dial, shipped).items()]
    rows: list[list[Cell]] = [[label, *(_cell(grades[name]) for name in names)] for label, grades in learners]
    headings = {len(rows): "Validation: best / last"}
    for card in cards:
        graded = {task.title: best_and_last(task, card.learner) for task in card.graded_tasks}
        rows.append([card.learner, *map(graded.get, names)])
    notes = [note for card in cards for note in _verdict_with_reasons(card, dial)]
    cells = [grades[name] for _, grades in learners for name in names]
    has_ranges = any(isinstance(grade, Grade) and not grade.is_exact for grade in cells)
    notes += findings_on([task for card in cards for task in card.tasks if task.title in names])
    return Table(
        f"{dial.name}: {dial.question}",
        ["Regret", *(dial.describe([each]) for each in dial.levels)],
        rows,
        notes,
        headings,
        caption=f"{_CAPTION} {_RANGE * has_ranges}",
    )


def _verdict_with_reasons(card: Card, dial: Dial) -> list[str]:
    reasons: dict[tuple[object, str], list[float]] = {}
    for level, name in zip(dial.levels, dial.tasks, strict=True):
        if name in card.reasons:
            reasons.setdefault((card.grades[name], card.reasons[name]), []).append(level)
    return [
        f"{card.learner}: {verdict(card, dial)}",
        *(
            Finding.stored(f"At {dial.describe(levels)}, {state}: {reason}")
            for (state, reason), levels in reasons.items()
        ),
    ]


def _cell(grade: Grade | str) -> Numerals:
    if isinstance(grade, str):
        return Numerals(grade)
    least, most = grade.at_least.estimate, grade.at_most.estimate
    start = "" if grade.is_exact else f"{100 * least.mean:z.1f} to "
    margin = max(least.margin, most.margin)
    return Numerals(f"{start}{most.mean:z.1%} ± {f'{100 * margin:.1f}' if math.isfinite(margin) else '?'}")


def _summary(cards: Sequence[Card], origin: str) -> Table:
    method = (
        f"Regret is a share of the optimum's mean age, on {dials.TEST['episodes']:,} test episodes. "
        f"A seed breaks where its regret passes {BREAKS_AT:.0%}."
    )
    rows: list[list[Cell]] = [
        [dial.name, card.learner if len(cards) > 1 else None, verdict(card, dial)]
        for dial in cards[0].dials
        for card in cards
    ]
    tasks = [task for card in cards for task in card.tasks]
    notes = [
        *map(headline, cards),
        *filter(None, map(_effort_note, cards)),
        origin,
        *_alarms(tasks),
        *findings_on(tasks),
    ]
    kind = "Preview" if cards[0].effort.is_preview else "Report card"
    title = f"{kind} of {', '.join(card.learner for card in cards)}, suite version {dials.VERSION}"
    return Table(title, ["Dial", "Learner", "Verdict"], rows, notes, caption=method)


def _effort_note(card: Card) -> str | None:
    counts = sorted({len(task.runs) for task in card.graded_tasks})
    if not counts:
        return None
    seeds = "one seed" if counts == [1] else f"{' or '.join(map(str, counts))} seeds"
    checkpoint = tested_on(card.tasks, card.learner)
    if any(
        each.run.training.steps_are_stated or not each.run.training.steps for task in card.tasks for each in task.runs
    ):
        return f"{card.learner} has {seeds}, and is scored on its {checkpoint} checkpoint. Its budget was not checked."
    return (
        f"{card.learner} has {seeds}, and is scored on its {checkpoint} checkpoint within {card.effort.budget:,} steps."
    )


def _tidy_rows(cards: Sequence[Card], shipped: Mapping[str, Grades]) -> list[dict[str, object]]:
    rows = []
    for dial in cards[0].dials:
        for level, name in zip(dial.levels, dial.tasks, strict=True):
            place = {"format": FORMAT, "suite": dials.VERSION, "dial": dial.name, "level": level}
            for card in cards:
                warned = findings_on([task for task in card.tasks if task.title == name])
                notes = card.reasons.get(name, " ".join(warned))
                source = "preview" if card.effort.is_preview else "run"
                rows.append(place | _tidy_grade(card.learner, source, card.grades[name], notes))
            rows += [
                place | _tidy_grade(learner, "shipped", grades[name], "")
                for learner, grades in shipped_on(dial, shipped).items()
            ]
    return rows


def _tidy_grade(learner: str, source: str, grade: Grade | str, notes: str) -> dict[str, object]:
    return {
        "learner": learner,
        "source": source,
        "state": "scored" if isinstance(grade, Grade) else grade,
        **_columns("regret_at_least", grade.at_least if isinstance(grade, Grade) else None),
        **_columns("regret_at_most", grade.at_most if isinstance(grade, Grade) else None),
        "notes": notes,
    }


def _columns(name: str, gap: Gap | None) -> dict[str, object]:
    keys = [name, *(f"{name}_{part}" for part in ("ci95_low", "ci95_high", "best_seed", "worst_seed"))]
    values = (gap.estimate.mean, *gap.estimate.ci95, min(gap.seeds), max(gap.seeds)) if gap else [None] * len(keys)
    return dict(zip(keys, values, strict=True))
