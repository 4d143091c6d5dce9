"""The myopic rule, Whittle's, and the baselines for sources that decide apart."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from aoi_agents.baselines.built_in import BuiltInAgent
from aoi_agents.baselines.lineup import Entry
from aoi_agents.baselines.rules.slotted import SlottedRules
from aoi_agents.baselines.schedulers import Scheduler
from aoi_agents.baselines.tuning import cross_entropy, scorer
from aoi_gym import Task
from aoi_gym.core import Choices, Floats, Ints, Observations
from aoi_gym.mdp import Offers
from aoi_gym.slotted import as_network
from aoi_gym.slotted.solvers import unchecked_floor, whittle_indices, with_noise


class Myopic(Scheduler):
    """In a `SlottedNetwork`, send the sources whose best action saves most in this step, if it saves anything."""

    _name = "myopic"
    _rules: SlottedRules

    def __init__(self, scenario: Task | str) -> None:
        super().__init__(as_network(scenario, "the myopic agent"))
        self._offers, self._action = self._rules.myopic, self._rules.scheduling().action

    def act(self, obs: Observations, step: int) -> Ints:
        return self._action(*self._offers(obs))


class Whittle(Scheduler):
    """In a `SlottedNetwork` with two actions, send the sources with the highest Whittle index, if that is above 0.

    A source's index is the highest price at which it would still send, if it were alone and in the long run. It is
    exact in every state that an episode can reach. A source that is not indexable is refused.
    """

    _name = "whittle"

    def __init__(self, scenario: Task | str) -> None:
        super().__init__(as_network(scenario, "the whittle agent"))
        self._states, self._indices = whittle_indices(self.scenario)

    def indices(self, obs: Observations) -> Floats:
        """Return the index of each source in observations. Its unit is that of the reward, whose weights sum to 1."""
        return self._indices[self._states.numbers(obs)]

    def act(self, obs: Observations, step: int) -> Ints:
        return self._scheduling.action(self.indices(obs), self.scenario.view(obs).mask[..., 1])


class _Apart(BuiltInAgent):
    """Each source acts on its own row, with a few `numbers`. Unless they are given, they are tuned."""

    _name: str
    _rules: SlottedRules

    def __init__(self, scenario: Task | str, *numbers: float) -> None:
        super().__init__(as_network(scenario, f"the {self._name} agent"))
        self._rules.check_has(self._name)
        self._rng = np.random.default_rng(0)
        self.numbers = numbers or tuple(ENTRIES[self._name].cached(["tuning"], self.scenario, self._tuned).tolist())

    def start(self, scenario: Task, episode_seeds: Sequence[int]) -> None:
        super().start(scenario, episode_seeds)
        self._rng = np.random.default_rng(episode_seeds[0])

    def act(self, obs: Observations, step: int) -> Ints:
        return self._drawn(self._rng, obs, step, self.numbers)

    def _drawn(self, rng: np.random.Generator, obs: Observations, step: int, numbers: Any) -> Ints:
        offers, probability = self._offer(obs, step, numbers)
        return offers.actions((rng.random(offers.sends.shape, np.float32) < probability) & (offers.sends > 0))

    def _probabilities(self, obs: Observations, step: int, actions: Choices) -> Floats:
        offers, probability = self._offer(obs, step, self.numbers)
        sends = np.broadcast_to(probability, offers.sends.shape)[..., None]
        return sends * actions.one_hot(offers.actions(offers.sends > 0)) + (1 - sends) * actions.one_hot(
            offers.actions(False)
        )

    def _offer(self, obs: Observations, step: int, numbers: Any) -> tuple[Offers, Any]:
        """Return what each source would do, and the probability that it sends."""
        raise NotImplementedError

    def _search_space(self) -> tuple[list[float], list[float]]:
        """Return a first guess at the numbers, and how far their logarithms may lie from it."""
        raise NotImplementedError

    def _tuned(self) -> Floats:
        act = functools.partial(self._drawn, np.random.default_rng(0))
        mean_costs = scorer(self.scenario.model_copy(update={"control": "joint"}), act)
        guess, spread = self._search_space()
        best = cross_entropy(
            lambda points: mean_costs(np.exp(points)), np.log(guess), np.array(spread), 6, 12 * len(guess), 4
        )
        return np.exp(best)


class Aloha(_Apart):
    """Send with one probability in every step."""

    _name = "aloha"

    def _offer(self, obs: Observations, step: int, numbers: Any) -> tuple[Offers, Any]:
        return self._rules.usual_offers(obs), np.minimum(numbers[0], 1)

    def _search_space(self) -> tuple[list[float], list[float]]:
        return [1 / self.scenario.slot], [0.5]


class ThresholdAloha(_Apart):
    """Send with one probability in every step in which the age has reached a threshold."""

    _name = "threshold-aloha"

    def _offer(self, obs: Observations, step: int, numbers: Any) -> tuple[Offers, Any]:
        probability, threshold = numbers
        return self._rules.usual_offers(obs), np.minimum(probability, 1) * (self.scenario.view(obs).age >= threshold)

    def _search_space(self) -> tuple[list[float], list[float]]:
        return [2 / self.scenario.slot, self.scenario.slot], [0.5, 0.5]


class Priced(_Apart):
    """Send if the gain by the floor's values, with a little noise, beats the floor's price times a factor."""

    _name = "priced"
    _reads_clock = True

    @functools.cached_property
    def _plan(self) -> tuple[Any, Floats, float]:
        return with_noise(self.scenario)

    def _offer(self, obs: Observations, step: int, numbers: Any) -> tuple[Offers, Any]:
        relaxation, prices, noise = self._plan
        offers = relaxation.offers(obs, step)
        if not noise:
            return offers, offers.gains > 0
        profits = offers.gains - numbers[0] * float(prices[min(step, len(prices) - 1)])
        return offers, 0.5 + profits.clip(-noise, noise) / (2 * noise)

    def _search_space(self) -> tuple[list[float], list[float]]:
        return [1.0], [0.01]


class Selfish(BuiltInAgent):
    """Send as would be best for a source that had a channel to itself."""

    _reads_clock = True

    def __init__(self, scenario: Task | str) -> None:
        super().__init__(as_network(scenario, "the selfish agent"))
        self._rules.check_has("selfish")
        self._alone = unchecked_floor(self.scenario.model_copy(update={"channels": self.scenario.sources}))

    def act(self, obs: Observations, step: int) -> Ints:
        offers = self._alone.offers(obs, step)
        return offers.actions(offers.gains > 0)


MYOPIC = Entry("myopic", "the myopic rule", "#e69f00", "--", Myopic, drawn=True)
WHITTLE = Entry("whittle", "Whittle's rule", "#332288", (0, (1, 1)), Whittle)
ALOHA = Entry("aloha", "ALOHA", "#e69f00", "--", Aloha, drawn=True)
THRESHOLD_ALOHA = Entry("threshold-aloha", "threshold-ALOHA", "#aa4499", (0, (3, 1)), ThresholdAloha)
SELFISH = Entry("selfish", "the selfish policy", "#332288", (0, (1, 1)), Selfish)
PRICED = Entry("priced", "the priced policy", "#56b4e9", (0, (5, 1, 1, 1, 1, 1)), Priced)
ENTRIES = {entry.name: entry for entry in (ALOHA, THRESHOLD_ALOHA, SELFISH, PRICED)}
