# MaskablePPO for one source that chooses its power, with settings that were chosen on validation episodes.
format: 6
env: AoI/Fading-v0
algorithm: maskable-ppo
seed: 0
total_steps: 4_096_000 # 125 rollouts
num_envs: 1024
validation:
  episodes: 2048 # an episode has just 200 steps, and much luck
hyperparameters:
  n_steps: 32
  batch_size: 2048
  n_epochs: 1
  learning_rate: 5e-3
  final_learning_rate: 0
  gamma: 0.99
  gae_lambda: 0.4
  ent_coef: 0.03
  final_ent_coef: 0
network:
  layers: [32, 32]
  activation: relu
rewards:
  scale: 0.3
