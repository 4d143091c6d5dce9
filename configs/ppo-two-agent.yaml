# PPO under per-node control, tuned on validation episodes. One network serves both nodes, each on its own observation.
format: 2
env: AoI/TwoAgent-v0
algorithm: ppo
seed: 0
total_steps: 9_830_400 # 1,200 rollouts
num_envs: 256
hyperparameters:
  n_steps: 32
  batch_size: 4096
  n_epochs: 1
  learning_rate: 3e-3
  final_learning_rate: 0
  gamma: 0.9999
  gae_lambda: 0.88 # longer sums blame a node for what the other does
  ent_coef: 0.02
  final_ent_coef: 0
network:
  layers: [32, 32]
  activation: relu
rewards:
  scale: 0.3
