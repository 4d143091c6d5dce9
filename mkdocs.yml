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
      - envs.md
      - variants.md
      - slotted.md
      - yardsticks.md
      - values.md
      - training.md
      - own-agent.md
      - libraries.md
      - benchmarks.md
      - suite.md
      - your-model.md
      - traces.md
  - Results:
      - leaderboard.md
      - speed.md
  - Reference:
      - reference/aoi_gym.md
      - reference/energy.md
      - reference/theory.md
      - reference/aoi_agents.md
      - reference/envs.md
      - reference/runs.md
      - reference/paper.md
extra_css: [tables.css]
