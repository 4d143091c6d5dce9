"""Measured harvesting: from a file's readings to an episode's packets."""
