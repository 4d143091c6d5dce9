"""Self-contained HTML pages: no script, no network, figures inlined."""

import base64
import io
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from aoi_agents.report.tables import Table
from aoi_gym.core.files.atomic import write_atomically


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    png: Path
    wide: bool = False  # takes the page's whole width
    width: float | None = None  # in inches, of one that is meant for print, and is not to be blown up

    @property
    def data(self) -> str:
        return base64.b64encode(self.png.read_bytes()).decode()


Sections = tuple[list[Table], list[Picture], list[str]]  # the last are notes for the first table


class Displayed(ABC):
    """Shows as a table, with `print` and in a notebook."""

    @abstractmethod
    def _table(self) -> Table | None:
        """None while there is nothing to show."""

    def __str__(self) -> str:
        if (table := self._table()) is None:
            return repr(self)
        table.print(text := io.StringIO())
        return text.getvalue().rstrip()

    def _repr_html_(self) -> str | None:
        if (table := self._table()) is None:
            return None
        # A notebook would set what stands between two dollar signs as a formula, but for these classes.
        wrapper = '<div class="tex2jax_ignore mathjax_ignore">{}</div>'
        return wrapper.format(_rendered("tables.html", alarms=[], tables=[table]))


def write_page(
    path: Path,
    *,
    title: str,
    headline: str,
    alarms: Sequence[str],
    tables: Sequence[Table],
    pictures: Sequence[Picture],
    details: dict[str, str],
    leads: Sequence[Picture] = (),
) -> None:
    content = {"title": title, "headline": headline, "pictures": pictures, "details": details, "leads": leads}
    write_atomically(path, _rendered("page.html", alarms=alarms, tables=tables, **content))


def _rendered(template: str, **content: object) -> str:
    import jinja2  # every run imports this module before its first step
    from markupsafe import Markup

    def plain(cell: str) -> str:
        return cell.replace("± ", "±\u00a0")

    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    bold = Markup("<strong>{}</strong>")
    return environment.get_template(template).render(content, plain=plain, bold=lambda cell: bold.format(plain(cell)))
