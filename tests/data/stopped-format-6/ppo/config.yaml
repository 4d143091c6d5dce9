format: 6
env: AoI/Fading-v0
scenario:
  horizon: 10
algorithm: maskable-ppo
seed: 0
total_steps: 2048
strict_budget: false
num_envs: 8
threads: 1
mode: argmax
stagger: true
own_rewards: false
hyperparameters:
  learning_rate: 0.02
  final_learning_rate: 0.0
  gamma: 0.9
  n_steps: 64
  ent_coef: 0.03
  final_ent_coef: 0.0
  initial_transmit_probability: 0.5
  vf_coef: 0.5
  max_grad_norm: 0.5
  batch_size: 64
  n_epochs: 2
  gae_lambda: 0.4
  clip_range: 0.2
  normalize_advantage: true
  target_kl: null
network:
  layers:
  - 8
  activation: relu
  features: true
rewards:
  centre: true
  scale: 0.3
validation:
  episodes: 8
  every: null
  keep: best
checkpoint_every: null
test:
  episodes: 10
  seed: 0
  batched: true
name: null
task_name: null
test_on: {}
