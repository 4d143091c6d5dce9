# The paper's figure of age against the total service time, with PPO on it: aoi-gym benchmark --config sweep-delay.yaml
format: 1
envs: [AoI/TwoHop-v0]
configs: [ppo.yaml]
seeds: [0, 1, 2]
set:
  mode: sampled # from D = 1 on, arg-max is erratic: see docs/training.md
sweep:
  scenario.service_times: [[0, 0], [0.25, 0.25], [0.5, 0.5], [0.75, 0.75], [1, 1]]
