"""The jobs that the CLI, the app and Python users share."""
