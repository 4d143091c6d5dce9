# Train on 16 sources, and test on 64 and 512: aoi-gym benchmark --config transfer.yaml
format: 2
configs: [shared-ppo.yaml]
seeds: [0, 1, 2]
envs:
  16 sources: {env: AoI/ManyChannel-v0, sources: 16, channels: 2}
set:
  test.episodes: 100
  test_on:
    64 sources: {sources: 64, channels: 8}
    512 sources: {sources: 512, channels: 64}
