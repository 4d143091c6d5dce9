format: 2
env: AoI/TwoHop-v0
scenario:
  horizon: 10
  capacity: 3
algorithm: tabular:learn
seed: 0
total_steps: 25600
num_envs: 256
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
checkpoint_every: null
test:
  episodes: 20
  seed: 0
name: null
