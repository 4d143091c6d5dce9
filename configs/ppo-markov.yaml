# PPO for revealed bursts, tuned on validation episodes. Its mask drops the steps without a choice, which are noisy.
format: 2
env: AoI/TwoHopMarkov-v0
algorithm: maskable-ppo
seed: 0
total_steps: 19_660_800 # 600 rollouts
num_envs: 1024
validation:
  episodes: 512
hyperparameters:
  n_steps: 32
  batch_size: 4096
  n_epochs: 1
  learning_rate: 5e-3
  final_learning_rate: 0
  gamma: 1 # any discount makes it spend too early before a drought
  gae_lambda: 0.93 # longer sums drown in the luck of the bursts
  initial_transmit_probability: 0.05 # so that the batteries fill from the start
network:
  layers: [32, 32]
  activation: relu
rewards:
  scale: 0.03
