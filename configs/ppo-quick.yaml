# PPO for a first answer: under a third of the steps of ppo.yaml, a smaller network and few validations.
# Tuned on validation episodes, with seeds from 100 on.
format: 2
name: ppo-quick
env: AoI/TwoHop-v0
algorithm: ppo
seed: 0
total_steps: 573_440 # 70 rollouts
num_envs: 128
hyperparameters:
  n_steps: 64
  batch_size: 1024
  n_epochs: 1
  learning_rate: 8e-3
  final_learning_rate: 0
  gamma: 0.9997
  gae_lambda: 0.975
  ent_coef: 0.01
  final_ent_coef: 0
network:
  layers: [32]
  activation: relu
rewards:
  scale: 0.1
validation:
  every: 200_000
