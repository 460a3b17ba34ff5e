"""Limp home: the speed and current over time that take a shorted motor furthest."""
