# DQN, tuned on validation episodes.
format: 1
env: AoI/TwoHop-v0
algorithm: dqn
seed: 0
total_steps: 2e6
num_envs: 128
hyperparameters:
  learning_rate: 2e-3
  final_learning_rate: 0
  gamma: 0.995
  n_steps: 3
  buffer_size: 300_000
  learning_starts: 10_000
  batch_size: 512
  train_freq: 2
  target_update_interval: 2000
  exploration_fraction: 0.2
  exploration_initial_eps: 0.3
  exploration_final_eps: 0.005
network:
  layers: [64, 64]
  activation: relu
