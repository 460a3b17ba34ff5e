"""From the diagnosis and the torque request to the current references."""
