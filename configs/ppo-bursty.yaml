# PPO for bursty energy, tuned on validation episodes. It samples: on a low battery its arg-max waits too long.
format: 1
env: AoI/TwoHopBursty-v0
algorithm: ppo
seed: 0
total_steps: 16e6
num_envs: 1024 # bursts make returns noisy, so a rollout needs many
mode: sampled
hyperparameters:
  n_steps: 64
  batch_size: 4096
  n_epochs: 1
  learning_rate: 5e-3
  final_learning_rate: 0
  gamma: 0.9995
  gae_lambda: 0.97
  ent_coef: 0.002
  final_ent_coef: 0
network:
  layers: [32, 32]
  activation: relu
rewards:
  scale: 0.03
