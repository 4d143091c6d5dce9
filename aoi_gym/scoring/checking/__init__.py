"""Checking that what we played is the user's policy, and saying so where it may not be."""
