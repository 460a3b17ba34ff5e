"""The reference problem with the negative sequence in it, and the torque ripple as a limit."""
