"""One table, as terminal text, Markdown, LaTeX or CSV. In each of them, users' text stays text."""

import csv
import io
import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TextIO, TypeVar

import rich.box
import rich.console
import rich.table
from rich.text import Text

from aoi_agents.results.findings import Finding
from aoi_gym import Estimate, InputError
from aoi_gym.core import number, with_margin
from aoi_gym.core.files.atomic import write_atomically

Cell = str | int | float | Estimate | None
Shown = TypeVar("Shown")

_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # these two would be read as options of the \\ that ends the row before
    "*": "{*}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "–": "--",
    "−": "$-$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "…": r"\dots{}",
    "λ": r"$\lambda$",
    '"': "''",
    "\n": " ",
    "\u200c": "{}",  # the non-joiner, which keeps -- from becoming a dash
}

_MOST_FINDINGS = 2  # under a table in a paper


class Percent(float):
    """A share, shown in per cent."""


class Numerals(str):
    """Text that stands for a number, and is aligned as one."""


class Bold(Numerals):
    """A number that stands out."""


@dataclass(frozen=True)
class Table:
    """NaN counts as `None`, and a column that is `None` throughout is left out.

    Attributes:
        notes: LaTeX keeps those that are a `Finding`.
        headings: what stands above the row of each of these numbers, to set the rows from there on apart.
        caption: how to read it.
        legend: a sentence on each of these columns, for where it is shown.
    """

    title: str
    columns: list[str]
    rows: list[list[Cell]]
    notes: list[str] = field(default_factory=list)
    headings: dict[int, str] = field(default_factory=dict)
    caption: str = ""
    legend: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "rows", [[None if _is_nan(cell) else cell for cell in row] for row in self.rows])
        keep = [at for at in range(len(self.columns)) if not self.rows or any(row[at] is not None for row in self.rows)]
        object.__setattr__(self, "columns", [self.columns[at] for at in keep])
        object.__setattr__(self, "rows", [[row[at] for at in keep] for row in self.rows])

    @property
    def numeric(self) -> list[bool]:
        return [not any(_is_text(row[at]) for row in self.rows) for at in range(len(self.columns))]

    @property
    def paragraphs(self) -> list[str]:
        """All that stands below it, other than in a paper."""
        explained = [sentence for column, sentence in self.legend.items() if column in self.columns]
        return list(dict.fromkeys(filter(None, [" ".join([self.caption.strip(), *explained]).strip(), *self.notes])))

    @property
    def label(self) -> str:
        """What a paper refers to it by."""
        return "tab:" + (re.sub(r"[^a-z0-9]+", "-", self.title.lower()).strip("-") or "table")

    def text_rows(self, plain: Callable[[str], Shown], bold: Callable[[str], Shown]) -> list[list[Shown]]:
        return [[(bold if isinstance(cell, Bold) else plain)(shown(cell)) for cell in row] for row in self.rows]

    def print(self, file: TextIO | None = None) -> None:
        # A cropped number would be a wrong one. A notebook's output is plain text too, so that lines are not wrapped.
        styles: Literal["auto"] | None = None if file else "auto"
        console = rich.console.Console(
            file=file, width=10_000, highlight=False, force_jupyter=False, color_system=styles
        )

        def text(content: str, style: str = "") -> Text:
            return Text(content.encode(console.encoding, "replace").decode(console.encoding), style)

        table = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for name, numeric in zip(self.columns, self.numeric, strict=True):
            table.add_column(text(name), justify="right" if numeric else "left", no_wrap=True)
        for at, row in enumerate(self.text_rows(text, lambda content: text(content, "bold"))):
            if at in self.headings:
                table.add_row()
                table.add_row(text(self.headings[at], "italic"))
            table.add_row(*row)
        console.print(text(self.title, "bold"), table, *map(text, self.paragraphs), sep="\n")

    def markdown(self) -> str:
        def escape(text: str) -> str:
            return (
                re.sub(r"([\\`*_\[\]|$~])", r"\\\1", text).replace("&", "&amp;").replace("<", "&lt;").replace("\n", " ")
            )

        rule = ["--:" if numeric else "---" for numeric in self.numeric]
        rows = [list(map(escape, self.columns)), rule]
        for at, row in enumerate(self.text_rows(escape, lambda text: f"**{escape(text)}**")):
            if at in self.headings:
                rows.append([f"*{escape(self.headings[at])}*", *[""] * (len(row) - 1)])
            rows.append(row)
        grid = "\n".join(f"| {' | '.join(row)} |" for row in rows)
        return "\n\n".join([f"**{escape(self.title)}**", grid, *map(escape, self.paragraphs)]) + "\n"

    def latex(self, label: str | None = None, said: Collection[str] = ()) -> str:
        """Notes that an earlier table has `said` are left out."""

        def escape(text: str) -> str:
            with_minus_signs = re.sub(r"(?<![^ (])-(?=\d)", "−", text)
            without_ligatures = re.sub(r"([-!?])(?=[-`])", "\\1\u200c", with_minus_signs)
            return without_ligatures.translate(str.maketrans(_LATEX))

        rows = []
        for at, row in enumerate(self.text_rows(escape, lambda text: rf"\textbf{{{escape(text)}}}")):
            if at in self.headings:
                rows.append(rf"\midrule \multicolumn{{{len(row)}}}{{l}}{{\emph{{{escape(self.headings[at])}}}}} \\")
            rows.append(" & ".join(row) + r" \\")
        findings = list(
            dict.fromkeys(note.finding for note in self.notes if isinstance(note, Finding) and note not in said)
        )
        if len(findings) > _MOST_FINDINGS:
            findings[1:] = [f"The report has {len(findings) - 1} more warnings."]
        caption = f"{self.title.removesuffix('.')}{'.' * (not self.title.endswith('?'))} {self.caption}".strip()
        lines = [
            r"% Needs \usepackage{booktabs,graphicx}.",
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{escape(caption)}}}",
            rf"\label{{{label or self.label}}}",
            r"\smallskip\small\setlength{\tabcolsep}{4pt}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",  # shrinks to fit, never grows
            rf"\begin{{tabular}}{{{''.join('r' if numeric else 'l' for numeric in self.numeric)}}}",
            r"\toprule",
            " & ".join(map(escape, self.columns)) + r" \\",
            *(r"\midrule", *rows, r"\bottomrule"),
            r"\end{tabular}}",
            *[rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {escape(' '.join(findings))}}}"] * bool(findings),
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"

    def csv(self) -> str:
        """At full precision, with each interval as two more columns."""
        header: list[str] = []
        rows: list[list[object]] = [[] for _ in self.rows]
        for at, column in enumerate(self.columns):
            name = re.sub(r"\W+", "_", column.lower()).strip("_")
            cells = [row[at] for row in self.rows]
            has_interval = any(isinstance(cell, Estimate) for cell in cells)
            header += [name, f"{name}_ci95_low", f"{name}_ci95_high"] if has_interval else [name]
            for row, cell in zip(rows, cells, strict=True):
                row += [cell.mean, *cell.ci95] if isinstance(cell, Estimate) else [cell] + [None] * 2 * has_interval
        return csv_text(header, rows)


def _is_text(cell: Cell) -> bool:
    return isinstance(cell, str) and not isinstance(cell, Numerals)


def _is_nan(cell: Cell) -> bool:
    number = cell.mean if isinstance(cell, Estimate) else cell
    return isinstance(number, float) and math.isnan(number)


def shown(cell: Cell) -> str:
    if isinstance(cell, Estimate):
        return with_margin(cell.mean, cell.margin)
    if isinstance(cell, float):
        return f"{cell:z.2%}" if isinstance(cell, Percent) else number(cell)
    return "–" if cell is None else str(cell)


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def guarded(cell: object) -> object:
        # A spreadsheet would run such a cell as a formula; the apostrophe marks it as text.
        return f"'{cell}" if isinstance(cell, str) and re.match(r"[\t\r]|\s*[=+\-@]", cell) else cell

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(guarded, row) for row in [header, *rows])
    return text.getvalue()


def write_rows(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    write_atomically(path, csv_text(list(rows[0]), [list(row.values()) for row in rows]))


def _latex_of(tables: Sequence[Table]) -> Iterator[str]:
    """Titles that differ only in their punctuation would share a label."""
    labels = [table.label for table in tables]
    for at, table in enumerate(tables):
        earlier = labels[:at].count(table.label)
        said = {note for other in tables[:at] for note in other.notes}
        yield table.latex(f"{table.label}:{earlier + 1}" if earlier else None, said)


_EXPORTS: dict[str, Callable[[Sequence[Table]], Iterable[str]]] = {
    ".md": lambda tables: map(Table.markdown, tables),
    ".csv": lambda tables: map(Table.csv, tables),
    ".tex": _latex_of,
}


def check_export(path: Path) -> None:
    if path.suffix.lower() not in _EXPORTS:
        raise InputError(f"cannot export to {path}: the name should end in {', '.join(_EXPORTS)}")


def export(tables: Sequence[Table], path: Path) -> None:
    """Write tables in the format that the file's name asks for."""
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, "\n".join(_EXPORTS[path.suffix.lower()](tables)))
