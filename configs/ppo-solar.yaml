# PPO for measured sunlight, tuned on validation episodes. Needs the solar extra.
format: 1
env: AoI/TwoHopSolar-v0
algorithm: ppo
seed: 0
total_steps: 8e6
num_envs: 256
hyperparameters:
  n_steps: 64
  batch_size: 2048
  n_epochs: 1
  learning_rate: 2e-3
  final_learning_rate: 0
  gamma: 0.999
  gae_lambda: 0.97
  ent_coef: 0.02
  final_ent_coef: 0.002
network:
  layers: [32, 32]
  activation: relu
rewards:
  scale: 0.03
