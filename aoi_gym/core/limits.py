"""Sizes past which input is refused before any work starts. docs/reference/envs.md lists them."""

MAX_NODES = 1_000  # in a chain
MAX_SOURCES = 1_000
MAX_STEPS = 100_000_000  # horizon / dt
MAX_STEPS_WITH_COST = 2_000_000  # a cost is kept in a table by age
MAX_PACKETS = 10_000_000  # per node and episode; float32 observations count exactly up to 2**24
MAX_BATCH_PACKETS = 200_000_000  # horizon × mean rate × nodes × envs, at four bytes each
MAX_ENVS = 1_000_000
MAX_EPISODES = 10_000_000
MAX_TABLE_BYTES = 200_000_000
MAX_TABLE_ROWS = 30_000_000
MAX_YAML_BYTES = 1_000_000
MAX_YAML_VALUES = 200_000  # once aliases are expanded
