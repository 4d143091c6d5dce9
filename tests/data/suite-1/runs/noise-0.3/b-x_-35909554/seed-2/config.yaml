format: 3
env: AoI/TwoHop-v0
scenario:
  capacity: 2
  horizon: 4
  deadline: true
  erasure: 0.3
algorithm: /project/mine.py:learn
seed: 2
total_steps: 40
strict_budget: true
num_envs: 1
threads: 1
mode: argmax
stagger: true
hyperparameters:
  age: 1.05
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
  episodes: 4
  every: null
checkpoint_every: null
test:
  episodes: 30
  seed: 0
name: =<b>$x_$
