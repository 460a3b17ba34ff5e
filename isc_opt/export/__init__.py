"""Table files, the C emitter, and access to the compiled C."""
