"""Optimal current references: the problem, its constraints, its solvers and the tables."""
