"""From the residual to one record: the kind of fault, its location and its parameters."""
