"""Age of information in energy-harvesting networks: the envs, their exact optima, and scoring."""

from importlib import metadata

from aoi_gym import energy, moved, relay, slotted, theory
from aoi_gym.core import (
    Action,
    DataWarning,
    Estimate,
    Evaluation,
    InputError,
    Task,
    UnavailableError,
    episode_seeds,
    registry,
)
from aoi_gym.envs import AoIEnv, AoIVectorEnv, parallel_env, parallel_vector_env
from aoi_gym.relay import Scenario, episode_arrivals
from aoi_gym.scoring import Agent, OwnLoop, ScenarioAgent, evaluate
from aoi_gym.slotted import SlottedNetwork, Source

__all__ = [
    "Action",
    "Agent",
    "AoIEnv",
    "AoIVectorEnv",
    "DataWarning",
    "Estimate",
    "Evaluation",
    "InputError",
    "OwnLoop",
    "Scenario",
    "ScenarioAgent",
    "SlottedNetwork",
    "Source",
    "Task",
    "UnavailableError",
    "energy",
    "episode_arrivals",
    "episode_seeds",
    "evaluate",
    "parallel_env",
    "parallel_vector_env",
    "theory",
]

__version__ = metadata.version("aoi-gym")

registry.register(relay.KIND)
registry.register(slotted.KIND)
moved.keep_former_paths()
