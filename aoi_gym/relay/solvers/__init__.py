"""The bounds, the offline solver and the dynamic programs of a `Scenario`."""

from aoi_gym.relay.solvers.bounds import lower_bound
from aoi_gym.relay.solvers.continuous import simulate
from aoi_gym.relay.solvers.exact import check_solvable, expected_age, expected_cost, online_optimum, unchecked_optimum
from aoi_gym.relay.solvers.long_run import LongRunOptimum, long_run_optimum
from aoi_gym.relay.solvers.offline.hindsight import oracle_steps
from aoi_gym.relay.solvers.offline.schedules import Problem, Schedule, checked_time, offline_greedy, schedule_area
from aoi_gym.relay.solvers.offline.solver import IGNORES_ERASURES, balance, is_feasible, offline_optimum, solve_offline
from aoi_gym.relay.solvers.online.chain import nodes_of
from aoi_gym.relay.solvers.online.joint import is_loosely_bounded
from aoi_gym.relay.solvers.online.per_node import PerNodeOptimum
from aoi_gym.relay.solvers.online.regret_split import PARTS, Regret, check_splittable, regret_of_actions
from aoi_gym.relay.solvers.online.result import OnlineOptimum
from aoi_gym.relay.solvers.priced import PricedFloor, priced_floor
from aoi_gym.relay.solvers.values.action_values import ActionValues, action_values, score_of_best, values_within
from aoi_gym.relay.solvers.values.general import TabularOptimum
from aoi_gym.relay.solvers.values.matrices import MDP, mdp
from aoi_gym.relay.solvers.values.nearest import admit
from aoi_gym.relay.solvers.values.refining import check_size, first_states
