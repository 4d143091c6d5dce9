# MaskablePPO, with the settings of ppo.yaml. It is told when a transmit would have no effect.
format: 1
env: AoI/TwoHop-v0
algorithm: maskable-ppo
seed: 0
total_steps: 4e6
num_envs: 256
hyperparameters:
  n_steps: 64
  batch_size: 2048
  n_epochs: 1
  learning_rate: 5e-3
  final_learning_rate: 0
  gamma: 0.9997
  gae_lambda: 0.96
  ent_coef: 0.02
  final_ent_coef: 0
network:
  layers: [32, 32]
  activation: relu
rewards:
  scale: 0.3
