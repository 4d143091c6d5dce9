"""One run: its config, its folder, training, and the comparison with the yardsticks."""
