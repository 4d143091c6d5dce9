# MaskablePPO for two sources, with settings that were chosen on validation episodes.
format: 4
env: AoI/TwoSource-v0
algorithm: maskable-ppo
seed: 0
total_steps: 4_096_000 # 125 rollouts
num_envs: 1024
validation:
  episodes: 2048 # an episode has just 50 steps
hyperparameters:
  n_steps: 32
  batch_size: 2048
  n_epochs: 1
  learning_rate: 5e-3
  final_learning_rate: 0
  gamma: 0.97
  gae_lambda: 0.7
  ent_coef: 0.01
  final_ent_coef: 0
network:
  layers: [32, 32]
  activation: relu
rewards:
  scale: 0.1
