"""The compiled steps. The tests hold each to `Dynamics.step`."""
