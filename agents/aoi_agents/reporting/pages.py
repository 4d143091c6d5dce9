"""Self-contained HTML pages: no script, no network, figures inlined."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2

from aoi_agents.reporting.tables import Table
from aoi_gym.files.atomic import write_atomically


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    png: Path
    wide: bool = False  # takes the page's whole width

    @property
    def data(self) -> str:
        return base64.b64encode(self.png.read_bytes()).decode()


def write_page(
    path: Path,
    *,
    title: str,
    headline: str,
    alarms: Sequence[str],
    tables: Sequence[Table],
    pictures: Sequence[Picture],
    details: dict[str, str],
    lead: Picture | None = None,
) -> None:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    template = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True).get_template("page.html")
    page = template.render(
        title=title, headline=headline, alarms=alarms, tables=tables, pictures=pictures, details=details, lead=lead
    )
    write_atomically(path, page)
