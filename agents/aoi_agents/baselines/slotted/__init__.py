"""The built-in policies of a `SlottedNetwork`."""
