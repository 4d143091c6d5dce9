# MaskablePPO for a limit on the age, with settings that were chosen on validation episodes.
format: 4
env: AoI/TwoHopViolation-v0
algorithm: maskable-ppo
seed: 0
total_steps: 4_915_200 # 150 rollouts
num_envs: 512
validation:
  episodes: 512
hyperparameters:
  n_steps: 64
  batch_size: 4096
  n_epochs: 1
  learning_rate: 5e-3
  final_learning_rate: 0
  gamma: 0.999
  gae_lambda: 0.95
  ent_coef: 0.005
  final_ent_coef: 0
  initial_transmit_probability: 0.1
network:
  layers: [32, 32]
  activation: relu
rewards:
  scale: 0.5
