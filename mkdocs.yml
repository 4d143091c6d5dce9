site_name: aoi-gym
site_description: A reinforcement-learning benchmark where the right answer is known
strict: true
use_directory_urls: false # so that site/index.html opens from the disk
validation:
  anchors: warn
  omitted_files: warn
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the network; Pygments does the work
markdown_extensions: [pymdownx.superfences, {pymdownx.highlight: {noclasses: true}}, tables]
plugins: [] # search would need a server
nav:
  - index.md
  - Manual:
      - glossary.md
      - envs.md
      - yardsticks.md
      - training.md
      - own-agent.md
      - suite.md
      - values.md
      - offline.md
      - sources.md
      - costs.md
      - per-node.md
      - traces.md
      - benchmarks.md
      - comparing.md
      - leaderboard.md
      - speed.md
      - architecture.md
  - Reference:
      - reference/aoi_gym.md
      - reference/energy.md
      - reference/theory.md
      - reference/aoi_agents.md
extra_css: [tables.css]
