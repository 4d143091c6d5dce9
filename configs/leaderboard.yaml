# The runs of docs/leaderboard.md: aoi-gym benchmark --config leaderboard.yaml
format: 1
seeds: [0, 1, 2, 3, 4]
envs:
  - AoI/TwoHop-v0
  - AoI/TwoHopSmallBattery-v0
  - AoI/TwoHopSlow-v0
  - AoI/TwoHopDeadline-v0
  - AoI/SingleHopUnitBattery-v0
  - AoI/MultiHop-v0
configs: [ppo.yaml]
include:
  - configs: {ppo: ppo-clock.yaml}
  - configs: {ppo: ppo-markov.yaml}
  - configs: {ppo: ppo-erasure.yaml}
  - configs: {ppo: ppo-no-feedback.yaml}
  - configs: {ppo: ppo-violation.yaml}
  - envs: [AoI/TwoAgent-v0, AoI/TwoAgentSmallBattery-v0]
    configs: {ppo: ppo-two-agent.yaml}
  - configs: {ppo: ppo-hidden.yaml, ppo-stacked: ppo-stacked.yaml, recurrent-ppo: recurrent-ppo.yaml}
  - configs: {ppo: ppo-bursty.yaml}
  - configs: {ppo: ppo-solar.yaml}
  - envs: [AoI/TwoSource-v0, AoI/ManySource-v0]
    configs: {ppo: ppo-two-source.yaml, shared-sarsa: shared-sarsa.yaml}
  - envs: [AoI/TwoHop-v0, AoI/TwoHopSmallBattery-v0]
    configs: [maskable-ppo.yaml, a2c.yaml, dqn.yaml, ppo-default.yaml, torch-ppo.yaml, tabular.yaml]
    seeds: [0, 1, 2]
