"""isc-opt app."""

import socket
import sys
from importlib.resources import files
from typing import Annotated

import typer

from isc_opt._errors import InputError

_ADDRESS = "127.0.0.1"


def app(
    port: Annotated[int, typer.Option(min=1, max=65535, help="Port to serve on.")] = 8501,
) -> None:
    """Start the Streamlit app on 127.0.0.1."""
    try:
        socket.create_server((_ADDRESS, port)).close()
    except OSError as error:
        raise InputError(f"cannot serve on port {port}: {error.strerror}; try --port") from None
    from streamlit.web import cli

    settings = {
        "server.address": _ADDRESS,
        "server.port": port,
        "server.headless": "true",
        "server.fileWatcherType": "none",
        "server.maxUploadSize": 1024,
        "runner.postScriptGC": "false",  # a full collection after each progress update is slow
        "browser.gatherUsageStats": "false",
        "client.toolbarMode": "viewer",
    }
    script = str(files("isc_opt.app") / "main.py")
    sys.argv = [
        "streamlit",
        "run",
        script,
        *(f"--{key}={value}" for key, value in settings.items()),
    ]
    cli.main()
