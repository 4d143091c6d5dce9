# PPO without a memory for hidden bursts, with the settings of ppo-markov.yaml. ppo-stacked.yaml adds the memory.
format: 2
env: AoI/TwoHopHidden-v0
algorithm: maskable-ppo
seed: 0
total_steps: 9_830_400 # 300 rollouts
num_envs: 1024
mode: sampled # without a memory, its arg-max does far worse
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
