"""The best causal agent."""

from aoi_agents.built_in import BuiltInAgent
from aoi_gym import Scenario
from aoi_gym.basics.arrays import Bools, Observations
from aoi_gym.theory import online_optimum


class Optimal(BuiltInAgent):
    """Plays the policy of `theory.online_optimum`: an age threshold by batteries, switches and step."""

    _reads_clock = True

    def __init__(self, scenario: Scenario | str) -> None:
        super().__init__(scenario)
        self.optimum = online_optimum(self.scenario)

    def act(self, obs: Observations, step: int) -> Bools:
        seen = self.scenario.view(obs)
        threshold = self.optimum.threshold(seen.batteries, step, getattr(seen, "switches", None))
        # Ages and thresholds are whole steps, so half a step is a safe margin for float32.
        return seen.age > threshold - self.scenario.dt / 2
