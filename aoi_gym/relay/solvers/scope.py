"""Which scenarios a solver models. It refuses all others, since its answer for them would be a wrong number."""

from dataclasses import dataclass

from aoi_gym.core import Task, UnavailableError
from aoi_gym.relay.scenario import LOSS_FIELDS, Scenario, as_scenario

# A new field of `Scenario` joins these only if every solver models it, as one that changes just the observation does.
OBSERVED_FIELDS = ("deadline", "reveal")  # the dynamic programs know the clock and the switches anyway
COMMON_FIELDS = ("service_times", "energy", "capacity", "initial_energy", "horizon", "dt", *OBSERVED_FIELDS)
ANY_CONTROL = (*COMMON_FIELDS, "control")
ANY_LINK = (*COMMON_FIELDS, *LOSS_FIELDS)


@dataclass(frozen=True)
class Scope:
    """What a solver takes into account.

    Attributes:
        solver: its name in messages.
        fields: those that it models at any value. Another field of `Scenario` must have its default.
        needs_law: whether it needs to know the law of the arrivals, and not just to see them.
        needs_capacity: whether every battery must be finite.
    """

    solver: str
    fields: tuple[str, ...] = COMMON_FIELDS
    needs_law: bool = False
    needs_capacity: bool = False

    def admit(self, env: Task | str) -> Scenario:
        """Return the scenario, or raise `UnavailableError` with the reason."""
        scenario = as_scenario(env, self.solver)
        for name, value in scenario:
            field = Scenario.model_fields.get(name)  # None for a subclass's own field, whose default may mean anything
            is_moot = name in LOSS_FIELDS and not scenario.is_lossy
            if name not in self.fields and not is_moot and (field is None or value != field.default):
                unmodelled = "a cost other than the age" if name == "cost" else f"{name}={value!r}"
                raise UnavailableError(f"{self.solver} does not model {unmodelled}")
        if self.needs_law and scenario.is_per_node and not scenario.reveal:
            raise UnavailableError(f"{self.solver} needs reveal=True, so that each node sees the whole state")
        if self.needs_law and (scenario.hides_state or any(each.law is None for each in scenario.harvesters)):
            raise UnavailableError(
                f"{self.solver} needs Poisson energy at every node, or bursty energy with reveal=True"
            )
        if self.needs_capacity and None in scenario.node_capacity:
            raise UnavailableError(f"{self.solver} needs a finite capacity at every node")
        return scenario
