format: 2
env: AoI/TwoAgent-v0
scenario:
  horizon: 10
  capacity: 2
algorithm: ppo
seed: 0
total_steps: 20480
num_envs: 8
threads: 1
mode: argmax
stagger: true
hyperparameters:
  learning_rate: 0.02
  final_learning_rate: 0.0
  gamma: 0.95
  n_steps: 32
  ent_coef: 0.02
  final_ent_coef: 0.0
  initial_transmit_probability: 0.4
  vf_coef: 0.5
  max_grad_norm: 0.5
  batch_size: 64
  n_epochs: 1
  gae_lambda: 0.88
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
checkpoint_every: null
test:
  episodes: 20
  seed: 0
name: team
