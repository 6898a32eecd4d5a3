"""Runs the command in a process that is forked from one with the libraries loaded, which saves two seconds a time."""

import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

LIBRARIES = ["scipy.stats", "sympy", "pyomo.environ", "casadi", "pydantic", "typer", "matplotlib.figure", __name__]
CONTEXT = multiprocessing.get_context("forkserver" if sys.platform == "linux" else "spawn")
if sys.platform == "linux":
    CONTEXT.set_forkserver_preload(LIBRARIES)


def run_warm(arguments, timeout):
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder, name) for name in ("out", "err")]
        process = CONTEXT.Process(target=_main, args=(arguments, Path.cwd(), dict(os.environ), streams))
        process.start()
        process.join(timeout)
        if process.exitcode is None:
            process.kill()
            raise subprocess.TimeoutExpired(arguments, timeout)
        return subprocess.CompletedProcess(arguments, process.exitcode, *(each.read_text("utf-8") for each in streams))


def _main(arguments, folder, environment, streams):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate(streams, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    sys.argv = ["relopt", *arguments]
    runpy.run_module("relopt", run_name="__main__")
