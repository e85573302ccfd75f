"""The `Market`, its estimates and its scenarios."""
