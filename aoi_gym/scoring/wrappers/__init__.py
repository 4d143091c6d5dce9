"""Playing through the wrappers of a user's env, which itself is never stepped or changed."""
