"""The built-in policies of a `SlottedNetwork`, and its part of a run."""
