"""The losses, the temperatures that follow from them, and the limits that hold those."""
