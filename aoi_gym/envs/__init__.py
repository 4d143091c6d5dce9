"""The Gymnasium env, the vector envs and the PettingZoo env, for any kind of task."""

from aoi_gym.envs.multi_agent import (
    AoIParallelVectorEnv,
    parallel_env,
    parallel_vector_env,
    single_env_of,
    vector_env_of,
)
from aoi_gym.envs.rendering import STEPS_SHOWN
from aoi_gym.envs.single import AoIEnv
from aoi_gym.envs.vector import AoIVectorEnv
