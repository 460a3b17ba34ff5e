"""Optimal current references: the NLP, the closed form and the tables."""
