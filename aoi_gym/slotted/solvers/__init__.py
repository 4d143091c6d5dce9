"""The optima and floors of a slotted network."""

from aoi_gym.slotted.solvers.exact import check_solvable, long_run_optimum, online_optimum
from aoi_gym.slotted.solvers.long_run import long_run_floor, minutes_of_ranking, whittle_indices
from aoi_gym.slotted.solvers.priced import priced_floor, unchecked_floor, with_noise
from aoi_gym.slotted.solvers.values import action_values, expected_age, expected_cost, mdp
