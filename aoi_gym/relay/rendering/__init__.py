"""The present moment of an env, as a picture or a line of text."""
