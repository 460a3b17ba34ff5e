"""Motor parameters, their file format, the fault model and its losses."""
