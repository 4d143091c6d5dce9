# PPO as Stable-Baselines3 ships it: default hyperparameters and network, raw observations and rewards, one env.
format: 1
env: AoI/TwoHop-v0
algorithm: ppo
seed: 0
total_steps: 100_000
mode: sampled
stagger: false
network:
  features: false
rewards:
  centre: false
  scale: null
