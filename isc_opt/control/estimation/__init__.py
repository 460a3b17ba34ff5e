"""The healthy machine: its voltage equation, its parameters and its currents."""
