"""Playing any policy on shared episodes, and the statistics of its score."""

from aoi_gym.scoring.choosers import Argmax, Stochastic
from aoi_gym.scoring.evaluation import Scored, evaluate, score
from aoi_gym.scoring.exact import ExactPolicy, depends_on_the_observation_alone
from aoi_gym.scoring.networks import is_module
from aoi_gym.scoring.player import Player
from aoi_gym.scoring.policies import Agent, Chooser, OwnLoop, Policies, Policy, ScenarioAgent, wait_or_transmit
from aoi_gym.scoring.randomness import own_global_generators
from aoi_gym.scoring.wrappers import Env, EnvLike, Flatten, Normalise, Stack, Twin, Wrappers, task_and_wrappers
