"""Sources that send through relays, in continuous time: `Scenario`."""

from aoi_gym.registry import Kind
from aoi_gym.tasks.relay import ids
from aoi_gym.tasks.relay.scenario import Scenario
from aoi_gym.tasks.relay.simulator import RelaySimulator
from aoi_gym.tasks.relay.solvers import exact
from aoi_gym.tasks.relay.solvers.long_run import long_run_optimum
from aoi_gym.tasks.relay.solvers.sources.priced import priced_floor
from aoi_gym.tasks.relay.solvers.values.action_values import action_values
from aoi_gym.tasks.relay.solvers.values.matrices import mdp

_SOLVERS = (
    exact.online_optimum,
    exact.expected_age,
    exact.expected_cost,
    long_run_optimum,
    priced_floor,
    action_values,
    mdp,
)
KIND = Kind(
    Scenario, RelaySimulator, ids.IDS, ids.PURPOSES, {solver.__name__: solver for solver in _SOLVERS}, ids.GROUPS
)
