"""True values: one step of the env as matrices, and the action values that follow from them."""
