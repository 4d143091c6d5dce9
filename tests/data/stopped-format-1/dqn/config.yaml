format: 1
env: AoI/TwoHop-v0
scenario:
  horizon: 10
  capacity: 3
algorithm: dqn
seed: 0
total_steps: 2048
num_envs: 8
threads: 1
mode: argmax
stagger: true
hyperparameters:
  learning_rate: 0.002
  final_learning_rate: null
  gamma: 0.995
  buffer_size: 300
  learning_starts: 200
  batch_size: 32
  tau: 1.0
  train_freq: 8
  gradient_steps: 1
  n_steps: 3
  target_update_interval: 300
  exploration_fraction: 0.2
  exploration_initial_eps: 0.3
  exploration_final_eps: 0.005
  max_grad_norm: 10.0
network:
  layers:
  - 8
  activation: relu
  features: true
rewards:
  centre: true
  scale: 1.0
validation:
  episodes: 8
  every: null
checkpoint_every: null
test:
  episodes: 10
  seed: 0
