# The learner of ppo-hidden.yaml, with a memory of its last observations.
format: 2
env: AoI/TwoHopHidden-v0
algorithm: learners/stacked_ppo.py:learn
name: ppo-stacked
total_steps: 9_830_400 # 300 rollouts
num_envs: 1024
validation:
  episodes: 512
hyperparameters:
  frames: 16
  n_steps: 32
  batch_size: 4096
  n_epochs: 1
  learning_rate: 5e-3
  gamma: 1
  gae_lambda: 0.93
  initial_transmit_probability: 0.05
rewards:
  scale: 0.03
