# A2C, tuned on validation episodes.
format: 1
env: AoI/TwoHop-v0
algorithm: a2c
seed: 0
total_steps: 5e6
num_envs: 128
hyperparameters:
  n_steps: 32
  learning_rate: 1e-2
  final_learning_rate: 0
  gamma: 0.9995
  gae_lambda: 1
  ent_coef: 0.02
  final_ent_coef: 0
  normalize_advantage: true
  use_rms_prop: false
network:
  layers: [32, 32]
  activation: relu
rewards:
  scale: 0.3
