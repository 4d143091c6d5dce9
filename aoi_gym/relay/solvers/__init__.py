"""The bounds, the offline solver and the dynamic programs of a `Scenario`."""

from aoi_gym.relay.solvers.exact import expected_age, expected_cost, online_optimum
from aoi_gym.relay.solvers.long_run import long_run_optimum
from aoi_gym.relay.solvers.sources.priced import priced_floor
from aoi_gym.relay.solvers.values.action_values import action_values
from aoi_gym.relay.solvers.values.matrices import mdp
