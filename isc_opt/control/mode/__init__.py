"""The state machine of the mitigation, and what it watches."""
