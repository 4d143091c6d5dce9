"""All that a source of the user's does, as plain arrays. A run stores them, and nothing in them is executed."""

import base64
import dataclasses
import functools
import hashlib
import io
import json
import zipfile
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoi_gym.core import Floats, InputError, Int32s, Ints, Json
from aoi_gym.slotted.own.draws import LUCK

_FACTS = ("name", "parameters", "uses", "fields", "obstacle")
_ARRAYS = {"states": "f8", "reach": "i8", "roots": "i8", "lasts": "i4", "nexts": "i4", "chances": "f8", "costs": "f8"}
_SPARE_STATES, _SPARE_STEPS = 30_000, 2000


def is_worth_listing(reach: Any, horizon: int) -> bool:
    """Past the horizon we list a while longer, as the long run needs all states. `reach` is as in `Tables`."""
    depth = len(reach) - 1
    return depth <= horizon or (depth <= horizon + _SPARE_STEPS and reach[-1] <= max(_SPARE_STATES, 2 * reach[horizon]))


@dataclass(frozen=True, eq=False)
class Tables:
    """A call, of `start` or of `step` in one state with one action, is a tree of draws. Its *outcomes* are in a row.

    Attributes:
        fields: of a state.
        states: [states, fields], in the order in which an episode can reach them.
        reach: how many can be reached within 0, 1, ... steps. Those of the last step are listed, but not their calls.
        roots: the first outcome of `start`, and of each [state, action]; and then the count of all.
        lasts: the highest luck that gives an outcome. A higher one gives a later outcome of the same draw.
        nexts: the first outcome of the next draw, or else -1 - the next state.
        chances: the probability that a call gets to an outcome.
        costs: of the step, where it ends.
        obstacle: what ended the listing past the horizon, if the step raised there.
    """

    name: str
    parameters: Json
    uses: tuple[float, ...]
    fields: tuple[str, ...]
    states: Floats
    reach: Ints
    roots: Ints
    lasts: Int32s
    nexts: Int32s
    chances: Floats
    costs: Floats
    obstacle: str = ""

    @property
    def steps(self) -> float:
        """For how many they hold."""
        return np.inf if len(self.roots) - 2 == len(self.states) * len(self.uses) else len(self.reach) - 1

    @property
    def numbers(self) -> dict[str, float]:
        """The parameters that an observation shows."""
        return {name: value for name, value in self.parameters.items() if isinstance(value, int | float)}

    @functools.lru_cache(maxsize=1024)  # noqa: B019
    def within(self, horizon: int) -> "Tables":
        """Return what a listing for this horizon keeps: all states if it finds their end, or else an episode's."""
        if self.steps == horizon or (self.steps == np.inf and is_worth_listing(self.reach[:-1], horizon)):
            return self
        roots = self.roots[: 2 + self.reach[horizon - 1] * len(self.uses)]
        outcomes: Any = {name: getattr(self, name)[: roots[-1]] for name in ("lasts", "nexts", "chances", "costs")}
        states, reach = self.states[: self.reach[horizon]], self.reach[: horizon + 1]
        return dataclasses.replace(self, states=states, reach=reach, roots=roots, **outcomes)

    @functools.cached_property
    def digest(self) -> str:
        """Equal for two sources that show the same and do the same."""
        digest = hashlib.sha256(json.dumps([self.fields, self.uses, list(self.numbers.items())]).encode())
        for name in _ARRAYS:
            digest.update(getattr(self, name).tobytes())
        return digest.hexdigest()

    @functools.cached_property
    def text(self) -> str:
        """NumPy's compressed file of the arrays, with the rest as JSON under `facts`, in Base64."""
        facts = {name: value for name, value in vars(self).items() if name in _FACTS}
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        np.savez_compressed(content := io.BytesIO(), facts=json.dumps(facts), **arrays)
        return base64.b64encode(content.getvalue()).decode()

    def __reduce__(self) -> tuple[Any, ...]:
        return tables_in, (self.text,)

    def __deepcopy__(self, memo: object) -> "Tables":
        return self


@functools.lru_cache(maxsize=1024)
def tables_in(text: str) -> Tables:
    """Read `Tables.text`."""
    try:
        with np.load(io.BytesIO(base64.b64decode(text, validate=True)), allow_pickle=False) as stored:
            facts = json.loads(stored["facts"].item())
            arrays = {name: stored[name].astype(kind, casting="equiv") for name, kind in _ARRAYS.items()}
        tables = Tables(**facts | {"uses": tuple(facts["uses"]), "fields": tuple(facts["fields"])}, **arrays)
        _check_bounds(tables)
    except (ValueError, TypeError, LookupError, OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"the tables of a source are damaged ({error})") from None
    vars(tables)["text"] = text
    return tables


def _check_bounds(tables: Tables) -> None:
    """The compiled code checks none."""
    count, nexts = tables.roots[-1], tables.nexts
    draws = np.flatnonzero(nexts >= 0)
    is_sound = (
        {each.shape for each in (tables.lasts, nexts, tables.chances, tables.costs)} == {(count,)}
        and tables.states.shape == (tables.reach[-1], len(tables.fields))
        and len(tables.roots) - 2 == np.append(0, tables.reach)[-2] * len(tables.uses)
        and (np.diff(tables.roots, prepend=-1) > 0).all()
        and tables.lasts[-1] == LUCK - 1
        and (nexts[draws] > draws).all()
        and -len(tables.states) <= nexts.min() <= nexts.max() < count
    )
    if not is_sound:
        raise ValueError("their parts do not fit together")
