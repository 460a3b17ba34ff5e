"""Records and blocks: how a control law is written once for both CasADi and C."""
