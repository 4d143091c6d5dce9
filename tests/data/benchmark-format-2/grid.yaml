format: 2
configs: {ppo: ppo-random-access.yaml}
policies: [greedy]
envs:
  few: {sources: 6, channels: 2, horizon: 10}
set:
  total_steps: 512
  num_envs: 4
  mode: argmax
  own_rewards: true
  network.layers: [4]
  test.episodes: 8
  test_on: {more: {sources: 9}}
