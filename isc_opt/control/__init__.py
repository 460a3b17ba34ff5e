"""The estimator and the controller, written once as CasADi blocks."""
