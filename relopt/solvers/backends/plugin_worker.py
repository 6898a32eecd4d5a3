"""A script that runs one of CasADi's solver plugins: pickled requests on standard input, replies on standard output."""

import os
import pickle
import queue
import signal
import sys
import threading
from typing import Any

import casadi
import numpy  # noqa: F401  (CasADi would load it, and its Fortran libraries, only after the thread has started)


def read_requests(requests: "queue.Queue[Any]") -> None:
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    except EOFError:
        os._exit(0)  # the parent has gone, and a search must not outlive it


def counts_of(stats: dict[str, Any]) -> dict[str, Any]:
    """Return the counts of work in CasADi's statistics. Bonmin reports only its evaluations."""
    counts = {"evaluations": stats.get("n_call_nlp_f")}
    if "iterations" in stats:
        counts |= {"iterations": stats["iter_count"], "path": stats["iterations"]["obj"]}
    return counts


def serve(plugin: str) -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    # On Windows a Fortran library cannot finish loading while another thread waits on standard input.
    casadi.load_nlpsol(plugin)
    requests: queue.Queue[Any] = queue.Queue()
    threading.Thread(target=read_requests, args=(requests,), daemon=True).start()
    serialised, options = requests.get()
    solver = None
    while True:
        arguments = requests.get()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            solver = solver or casadi.nlpsol("solver", plugin, casadi.Function.deserialize(serialised), options)
            found = solver(**arguments)
            stats = solver.stats()
            reply = stats["return_status"], found["x"].full().ravel(), found["lam_g"].full().ravel(), counts_of(stats)
        except (RuntimeError, SystemError, KeyboardInterrupt) as error:
            reply = (str(error).strip() or "interrupted").splitlines()[-1], None, None, {}
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    serve(sys.argv[1])
