"""Time one piece of work with whichever aldag_jax is on the path, and print the result as JSON.

It is run as a script, and uses only what every release has.
"""

import json
import resource
import statistics
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import aldag_jax as ax


def pythons_seconds() -> float:
    """The CPU time of the living threads that Python started, which XLA's are not."""
    clocks = (time.pthread_getcpuclockid(thread.ident or 0) for thread in threading.enumerate())
    return sum(map(time.clock_gettime, clocks))


def measured(work: Callable[[], Any]) -> tuple[float, float, Any]:
    python, cpu, start = pythons_seconds(), time.process_time(), time.perf_counter()
    result = work()
    spent = time.perf_counter() - start
    return spent, (pythons_seconds() - python) / (time.process_time() - cpu), result


def main(path: str, method: str, repeats: str) -> None:
    data, learn, bootstrap = ax.read(path), ax.learn, ax.bootstrap

    def work() -> tuple[ax.Aldag, ...]:
        if method == "bootstrap":
            return bootstrap(data, n_resamples=200, k=3, method="exact").models
        return (learn(data, k=3, method=method),)

    times, shares, results = zip(*(measured(work) for _ in range(1 + int(repeats))))
    report = {
        "cold": times[0],
        "warm": statistics.median(times[1:]),
        "share": statistics.median(shares[1:]),
        "gib": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
        "models": [[model.order, model.edges.to_numpy().tolist()] for model in results[0]],
    }
    json.dump(report, sys.stdout)


if __name__ == "__main__":
    main(*sys.argv[1:])
