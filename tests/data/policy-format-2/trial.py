import numpy as np
import torch
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from aoi_agents import Argmax, Trial

net = torch.nn.Linear(8, 2, bias=False)
net.weight.data = torch.tensor([[0.0] * 8, [0, 0, 1, 0, 0, 0, 1, 0]])
with Trial(name="stacked", out="stacked", horizon=10, capacity=3, total_steps=400, test={"episodes": 20}) as trial:
    envs = VecFrameStack(VecNormalize(trial.make_sb3(8)), 2)
    envs.reset()
    for step in range(50):
        envs.step(np.full(8, int(step % 9 == 0)))
    trial.report(Argmax(net), envs)
