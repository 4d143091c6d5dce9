"""One source's best policy over an episode, when it pays a price at each step for taking a channel."""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from aoi_gym.core import Floats
from aoi_gym.mdp import priced_pass
from aoi_gym.mdp.source_model import SourceModel

NOISE = 3  # the half-width of uniform noise that smooths about as much as logistic noise of scale 1


class Offers(NamedTuple):
    """What sources would do, in arrays of one shape.

    Attributes:
        gains: what the best action that takes a channel saves, before its price, over the best that takes none.
        sends: the former action, or 0 where none is possible.
        idles: the latter.
    """

    gains: Any
    sends: Any
    idles: Any

    def of(self, which: Any) -> "Offers":
        return Offers(*(each[which] for each in self))

    def actions(self, is_sending: Any) -> Any:
        return np.where(is_sending, self.sends, self.idles).astype(np.int64)


class PricedSource:
    """With a `smoothing`, the source sends if its gain, plus uniform noise of that scale, beats the price.

    Attributes:
        offers: [steps, nodes, counter], of the last `value`. To save memory, only every `stride`th step may be kept.
    """

    def __init__(self, model: SourceModel, steps: int, stride: int = 1) -> None:
        self.model, self._stride = model, stride
        rises, drops, nature = map(_stacked, (model.rises, model.drops, model.nature))
        self._tables = priced_pass.Tables(rises, drops, nature, model.costs, model.counter_costs, model.sends)
        self._counter = model.shape[1:] if model.shape[1] > 1 else ()
        shape = (math.ceil(steps / stride), *model.shape)
        self.offers = Offers(np.zeros(shape, np.float32), np.zeros(shape, np.int8), np.zeros(shape, np.int8))

    def charged(self, counter_costs: Floats) -> Self:
        """Return the source with other costs. The two share their `offers`."""
        other = copy.copy(self)
        other._tables = self._tables._replace(counter_costs=counter_costs)
        return other

    def value(self, prices: Floats, smoothing: float) -> float:
        """Return the least expected cost of an episode, with the prices."""
        offers = tuple(each.reshape(-1) for each in self.offers)
        values = priced_pass.go_back(self._tables, self._counter, prices, NOISE * smoothing, self._stride, offers)
        return float(self.model.start @ values)

    def spending(self, prices: Floats, smoothing: float) -> tuple[Floats, float]:
        """Return the probability of sending at each step, and the share of the time with the counter at its top."""
        sent, _, at_top = self.advance(self.model.first_states, 0, prices, smoothing)
        return sent, at_top / len(prices)

    def advance(self, mass: Floats, step: int, prices: Floats, smoothing: float) -> tuple[Floats, float, float]:
        """Take the mass[nodes, counter] on from a step, by one step for each price.

        Returns the probability of sending at each step, the expected cost, and the expected steps at the top.
        """
        offers = tuple(each[step:].reshape(-1) for each in self.offers)
        return priced_pass.go_forward(self._tables, self._counter, prices, NOISE * smoothing, mass.reshape(-1), offers)


def _stacked(matrices: Sequence[Any]) -> priced_pass.Rows:
    """Return the rows of one matrix after those of the other."""
    sizes = np.concatenate([[0], *(np.diff(each.indptr) for each in matrices)])
    columns = np.concatenate([np.zeros(0, np.int32), *(each.indices for each in matrices)])
    probabilities = np.concatenate([np.zeros(0), *(each.data for each in matrices)])
    return sizes.cumsum().astype(np.uint32), columns.astype(np.uint32), probabilities
