"""Regression baselines of the bundled motors."""
