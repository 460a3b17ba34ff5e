"""The checks that a design must pass."""
