"""What a user subclasses to state a source."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

from pydantic import ConfigDict

from aoi_gym.core import Record


class Source(Record):
    """One source of a `SlottedNetwork`, as a step in plain Python. Instances of a subclass are the network's `kinds`.

    Its annotated attributes are its parameters: keywords of the class, frozen, and keys of a config. Each is a number,
    a text, or a tuple of those. A *state* is a `NamedTuple` of numbers.

    We list the states by running `step` down every branch of its draws. So it may depend on nothing but the parameters
    and its arguments, and all chance must come from `draw.bernoulli(p)`, which gives a bool, and
    `draw.choice(probabilities)`, which gives an index.

    The limits are 16 actions, and 32 draws with 10,000 outcomes in a step. Within the horizon, a kind may have 500,000
    states, and all its draws 5 million outcomes; all kinds together four times as many.

    Attributes:
        uses: for each action, how much of a budget it uses. Action 0 uses nothing. An action that uses anything takes
            a channel, and is played as action 0 if it gets none.

    Examples:
        >>> from typing import NamedTuple
        >>> from aoi_gym import SlottedNetwork, theory
        >>> class State(NamedTuple):
        ...     age: int = 1
        >>> class Lossy(Source):
        ...     error: float = 0.5
        ...
        ...     def start(self, draw):
        ...         return State()
        ...
        ...     def step(self, state, action, draw):
        ...         fails = draw.bernoulli(self.error)
        ...         age = 1 if action and not fails else min(state.age + 1, 60)
        ...         return State(age), age
        >>> round(theory.long_run_optimum(SlottedNetwork(kinds=[Lossy()]), budget=0.1).mean_age, 2)
        10.55
    """

    model_config = ConfigDict(validate_default=True, allow_inf_nan=False, ignored_types=(int, float, str, tuple, type))

    uses: ClassVar[Sequence[float]] = (0, 1)

    @abstractmethod
    def start(self, draw: Any) -> Any:
        """Return the first state."""

    @abstractmethod
    def step(self, state: Any, action: int, draw: Any) -> tuple[Any, float]:
        """Return the next state, and the cost of this step."""
