"""What every other part builds on: array types, limits, validated records, seeds, the grid of steps, compiling."""
