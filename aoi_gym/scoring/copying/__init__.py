"""Copying a user's policy and env, so that scoring changes neither and each episode starts afresh."""
