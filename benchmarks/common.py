"""What the benchmarks share: their flags, fresh processes, and the printing of tables."""

import argparse
import functools
import importlib.metadata
import json
import os
import platform
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks import data

LEAST_ROUNDS = 5
LEAST_SECONDS = 5


def parser(description):
    flags = argparse.ArgumentParser(description=description)
    flags.add_argument("--data", type=Path, default=data.folder(), help="the folder of public files; default: data")
    flags.add_argument("--cores", type=int, help="use only this many CPU cores, for every contestant alike")
    return flags


def start(flags):
    """The options. Sets the data and the cores for this process and its children, so call it before JAX starts."""
    options = flags.parse_args()
    os.environ[data.FOLDER_VARIABLE] = str(options.data)
    if options.cores is not None:
        os.sched_setaffinity(0, core_numbers()[: options.cores])
    os.environ["JAX_NUM_CPU_DEVICES"] = str(cores())
    return options


def core_numbers():
    if not hasattr(os, "sched_getaffinity"):
        sys.exit("--cores and the throughput benchmark pin processes to cores, which needs Linux.")
    return sorted(os.sched_getaffinity(0))


def cores():
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def _version(package):
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        sys.exit(f'This benchmark needs {package}. Install the peers with: pip install -e ".[bench]"')


def print_setup(*packages):
    names = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    processor = next((line.split(": ")[1] for line in names if line.startswith("model name")), platform.processor())
    device = in_fresh_process("jax", "devices")
    versions = ", ".join(f"{name} {_version(name)}" for name in ("jaxport", "jax", *packages))
    print(f"{processor}, {cores()} core(s), JAX device {device}; Python {platform.python_version()}, {versions}")


def print_table(rows):
    def shown(value):
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
        return f"{value:,}" if isinstance(value, int) else str(value)

    print("\n| " + " | ".join(rows[0]) + " |\n|" + " --- |" * len(rows[0]))
    for row in rows:
        print("| " + " | ".join(map(shown, row.values())) + " |", flush=True)
    print()


def start_process(module, function, *arguments, core=None):
    """`module.function(*arguments)` in a new interpreter, which has compiled nothing yet."""
    pin = (
        ""
        if core is None
        else f"import os; os.sched_setaffinity(0, [{core}]); os.environ['JAX_NUM_CPU_DEVICES'] = '1'; "
    )
    code = f"{pin}import json, {module}; print(json.dumps({module}.{function}(*{arguments!r}), default=str))"
    return subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True)


def result_of(process):
    output = process.communicate()[0]
    if process.returncode:
        sys.exit(f"A measurement failed with exit code {process.returncode}.")
    return json.loads(output.splitlines()[-1])


def in_fresh_process(module, function, *arguments, core=None):
    return result_of(start_process(module, function, *arguments, core=core))


def timed(function, *arguments, **settings):
    start = time.perf_counter()
    result = function(*arguments, **settings)
    return result, time.perf_counter() - start


def command_seconds(*arguments, environment=None):
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, *map(str, arguments)], check=True, capture_output=True, env=os.environ | (environment or {})
    )
    return time.perf_counter() - start


def import_jax_seconds():
    return statistics.median(command_seconds("-c", "import jax") for _ in range(5))


class Timing(NamedTuple):
    result: object
    seconds: float
    compiling: float


def timed_in_turn(calls):
    """Compile each `(function, *arguments)`, and give its result on the host and its median seconds.

    The calls take turns, so that a change in the machine's speed falls on all alike.
    """
    import jax

    programs = []
    compiling = []
    for function, *arguments in calls:
        start = time.perf_counter()
        compiled = jax.jit(function).lower(*arguments).compile()
        compiling.append(time.perf_counter() - start)
        programs.append(functools.partial(compiled, *jax.device_put(arguments)))
    rounds = []
    while len(rounds) < LEAST_ROUNDS or sum(map(sum, rounds)) < LEAST_SECONDS:
        results, seconds = zip(*map(_timed, programs))
        rounds.append(seconds)
    return list(map(Timing, jax.device_get(results), map(statistics.median, zip(*rounds)), compiling))


def _timed(program):
    import jax

    return timed(lambda: jax.block_until_ready(program()))


def counting_while_loop(tests):
    """A `lax.while_loop` that adds to the list `tests` whenever its compiled code tests whether to go on."""
    import jax

    while_loop = jax.lax.while_loop

    def counted_loop(goes_on, turn, state):
        def counted_turn(state):
            jax.debug.callback(lambda: tests.append(1))
            return turn(state)

        jax.debug.callback(lambda: tests.append(1))
        return while_loop(goes_on, counted_turn, state)

    return counted_loop
