"""`relopt serve`."""

import socket
from typing import Annotated

import typer

from relopt.cli import common
from relopt.core.errors import InputError


def serve(
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="0 takes any free one.")] = 8000,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen. The page has no login.")] = "127.0.0.1",
    allow_host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Another name to answer to. Repeatable.")
    ] = None,
    time_limit: Annotated[float, typer.Option(metavar="S", help="For each solve.")] = 60,
    solvers: common.SolversFile = None,
) -> None:
    """A web page to plan in."""
    try:
        import uvicorn

        from relopt.web.app import LOOPBACK, create_app
    except ModuleNotFoundError as error:
        raise InputError(f'the page needs {error.name}. Install it with: pip install ".[web]"') from None

    app = create_app(time_limit, solvers, [*LOOPBACK, host, *(allow_host or [])])
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise InputError(
            f"cannot listen on {host}, port {port} ({error.strerror}). Choose another with --port or --host."
        ) from None
    if host not in LOOPBACK:
        common.warn(["Anyone who can reach this address can run solves here."])
    common.say(
        f"Open http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/ in a browser. Ctrl-C "
        "stops the server."
    )
    uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])
