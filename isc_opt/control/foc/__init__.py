"""Field-oriented control: samples, protection, the loops and the modulator."""
