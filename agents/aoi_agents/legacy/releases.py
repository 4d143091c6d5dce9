"""How earlier releases read a grid, so that a benchmark which one of them began can go on unchanged."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from aoi_agents.config.loading import shipped_configs
from aoi_agents.config.overrides import Overrides


class Release(NamedTuple):
    version: str
    record_format: int | None  # by which its runs are known
    merges_sections: bool = True  # otherwise a mapping under `set` replaces the config's
    heeds_names: bool = False  # otherwise a config in a list is named after its file, whatever its `name`

    def file(self, path: Path) -> Path:
        """Return a shipped file as this release had it. `configs/released/` keeps those that have changed since."""
        former = shipped_configs() / "released" / self.version / path.name
        return former if path.resolve().parent == shipped_configs().resolve() and former.exists() else path

    def layers(self, layers: Sequence[Overrides]) -> list[Overrides]:
        """Translate a grid's overrides. Where a mapping replaced a section, that section is now cleared first."""
        if self.merges_sections:
            return list(layers)
        emptied = [{key: None for key, value in layer.items() if isinstance(value, dict)} for layer in layers]
        return [layer for pair in zip(emptied, layers, strict=True) for layer in pair]


EARLIER = (Release("0.1.0", 1, merges_sections=False), Release("0.2.0", 3), Release("0.3.0", 4), Release("0.4.0", 5))
CURRENT = Release("current", None, heeds_names=True)
