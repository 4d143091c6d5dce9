# PPO, tuned on validation episodes. docs/training.md explains every key.
format: 1
env: AoI/TwoHop-v0
algorithm: ppo
seed: 0
total_steps: 6e6
num_envs: 256
hyperparameters:
  n_steps: 64
  batch_size: 2048
  n_epochs: 1 # steps are cheaper than gradients here
  learning_rate: 5e-3
  final_learning_rate: 0
  gamma: 0.9997 # a packet spent now is missed thousands of steps later
  gae_lambda: 0.96
  ent_coef: 0.02 # keeps the threshold soft enough to move
  final_ent_coef: 0
network:
  layers: [32, 32]
  activation: relu
rewards:
  scale: 0.3
