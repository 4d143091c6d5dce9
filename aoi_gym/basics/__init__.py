"""What every other part builds on: array types, limits, validated records and compiling."""
