"""The unit of the speed programs: the CPU time of one float64 normal draw in NumPy."""

import time

import numpy as np
from threadpoolctl import threadpool_limits


def cpu_seconds(function, repeats=3):
    """The least CPU time of several calls on one thread, after one that warms the caches."""
    times = []
    with threadpool_limits(1):
        function()
        for _ in range(repeats):
            start = time.process_time()
            function()
            times.append(time.process_time() - start)
    return min(times)


def relative(function, baseline, repeats=4):
    """The ratio of their least CPU times. They take turns, so that both meet the same noise."""
    times = np.empty((repeats, 2))
    with threadpool_limits(1):
        for row in times:
            for k, call in enumerate((function, baseline)):
                start = time.process_time()
                call()
                row[k] = time.process_time() - start
    return np.divide(*times.min(axis=0))


def yardstick():
    """Seconds per draw."""
    rng, buffer = np.random.default_rng(), np.empty(2_000_000)
    return cpu_seconds(lambda: rng.standard_normal(out=buffer), repeats=10) / buffer.size


def show(what, figure, unit, target=None):
    """Print one figure, beside its target if it has one."""
    verdict = ""
    if target is not None:
        verdict = f"  (at most {target:g}: {'met' if figure <= target else 'MISSED'})"
    print(f"{what:<68} {figure:>10.3g} {unit}{verdict}", flush=True)
