# PPO for lost updates with feedback, tuned on validation episodes.
format: 2
env: AoI/TwoHopErasure-v0
algorithm: ppo
seed: 0
total_steps: 6_144_000 # 125 rollouts
num_envs: 512
validation:
  episodes: 256
hyperparameters:
  n_steps: 96
  batch_size: 4096
  n_epochs: 1
  learning_rate: 5e-3
  final_learning_rate: 0
  gamma: 0.999
  gae_lambda: 0.95
  ent_coef: 0.01
  final_ent_coef: 0
network:
  layers: [32, 32]
  activation: relu
rewards:
  scale: 0.2
