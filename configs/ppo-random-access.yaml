# PPO with one network for all 256 sources, from the team's reward. Try it with --set own_rewards=true.
format: 6
env: AoI/RandomAccess-v0
algorithm: ppo
seed: 0
mode: sampled # by arg-max, equal sources would all send at once
total_steps: 30_720 # 120 rollouts. A step is one slot of one env, in which each of 256 sources decides
num_envs: 16
validation:
  episodes: 8
hyperparameters:
  n_steps: 16
  batch_size: 16384
  n_epochs: 1
  learning_rate: 5e-3
  final_learning_rate: 0
  gamma: 0.9
  gae_lambda: 0.2
  initial_transmit_probability: 0.125
network:
  layers: [16, 16]
  activation: relu
rewards:
  scale: 5
