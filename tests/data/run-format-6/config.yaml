format: 5
env: AoI/TwoHop-v0
scenario:
  horizon: 10
  capacity: 3
algorithm: /tmp/fx6/mine.py:learn
seed: 0
total_steps: 8
strict_budget: false
num_envs: 8
threads: 1
mode: argmax
stagger: true
hyperparameters: {}
network:
  layers:
  - 64
  - 64
  activation: tanh
  features: true
rewards:
  centre: true
  scale: 1.0
validation:
  episodes: 8
  every: null
  keep: best
checkpoint_every: null
test:
  episodes: 10
  seed: 0
  batched: true
name: null
