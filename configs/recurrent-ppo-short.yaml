# recurrent-ppo.yaml for a million steps, as the suite gives: fewer envs, and so four times the rollouts.
# The batch was chosen on validation episodes of hidden bursts.
format: 2
env: AoI/TwoHopHidden-v0
algorithm: learners/recurrent_ppo.py:learn
name: recurrent-ppo-short
total_steps: 1e6
num_envs: 256
hyperparameters:
  minibatches: 4
validation:
  every: 400_000 # a validation steps the GRU through whole episodes, which is slow where steps are short
rewards:
  scale: 0.03
