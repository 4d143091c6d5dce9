format: 6
env: AoI/TwoHop-v0
scenario:
  capacity: 3
  horizon: 10.0
algorithm: script
seed: 0
total_steps: 10
strict_budget: false
num_envs: 1
threads: 1
mode: argmax
stagger: true
own_rewards: false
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
  episodes: 128
  every: null
  keep: best
checkpoint_every: null
test:
  episodes: 40
  seed: 0
  batched: true
name: mine
task_name: null
test_on: {}
