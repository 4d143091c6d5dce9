format: 6
env: AoI/RandomAccess-v0
scenario:
  sources: 6
  channels: 2
  horizon: 10
algorithm: ppo
seed: 0
total_steps: 512
strict_budget: false
num_envs: 4
threads: 1
mode: argmax
stagger: true
own_rewards: true
hyperparameters:
  learning_rate: 0.01
  final_learning_rate: 0.0
  gamma: 0.9
  n_steps: 16
  ent_coef: 0.0
  final_ent_coef: null
  initial_transmit_probability: 0.125
  vf_coef: 0.5
  max_grad_norm: 0.5
  batch_size: 16384
  n_epochs: 1
  gae_lambda: 0.5
  clip_range: 0.2
  normalize_advantage: true
  target_kl: null
network:
  layers:
  - 4
  activation: relu
  features: true
rewards:
  centre: true
  scale: 5.0
validation:
  episodes: 8
  every: null
  keep: best
checkpoint_every: null
test:
  episodes: 8
  seed: 0
  batched: true
name: null
task_name: few
test_on:
  more:
    sources: 9
