"""Where a generation's time goes, and XLA's own count of its operations and memory."""

import os
import re
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path
from types import SimpleNamespace

from benchmarks import cases, common

CASE = "port5_k10"
POPULATION = 100
ESTIMATE_RUNS = 16
COUNTED_GENERATIONS = 200
STAGES = ("draws", "repair", "evaluation", "ranking")


def profile(task, algorithm):
    """The share of the kernels' time by named scope. A fused kernel counts for the scope of its result."""
    import jax
    import numpy as np

    from jaxport.evolution.batch import Batch
    from jaxport.evolution.run_setting import setting_of
    from jaxport.runtime.clock import Clock

    batch = Batch(task, [setting_of(algorithm, task, POPULATION, 50_000, {})], np.ones((1, 2), np.uint32), Clock())
    list(batch.advance(20))
    program = batch.loop().as_text()
    scopes = {name: rest for name, rest in re.findall(r"%([\w.-]+) = (.*)", program) if " while(" not in rest}
    seconds = Counter()
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder):
            list(batch.advance())
        trace = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))
        for event in (e for plane in trace.planes for line in plane.lines for e in line.events if e.name in scopes):
            stage = next((x for x in STAGES if f"/{x}/" in scopes[event.name]), "variation and the rest")
            seconds[stage] += event.duration_ns
    return {stage: f"{seconds[stage] / seconds.total():.0%}" for stage in (*STAGES, "variation and the rest")}


def costs(task, algorithm):
    """For runs side by side, as on a GPU. XLA counts the body of an inner loop once."""
    import jax

    from jaxport.evolution.phases import first_population
    from jaxport.kernels.random import Stream

    keys = jax.ShapeDtypeStruct((ESTIMATE_RUNS, 2), "uint32")
    start = jax.vmap(lambda key: algorithm.init(first_population(POPULATION, task, key), task, algorithm.parameters))
    step = jax.vmap(
        lambda key, state, task: algorithm.step(Stream(key), state, task, algorithm.parameters), (0, 0, None)
    )
    lowered = jax.jit(step).lower(keys, jax.eval_shape(start, keys), task)
    compiled = lowered.compile()
    evaluations = ESTIMATE_RUNS * lowered.out_info[1].shape[1]
    counts = compiled.cost_analysis()
    memory = compiled.memory_analysis()
    each_run = (memory.temp_size_in_bytes + 2 * memory.output_size_in_bytes) / ESTIMATE_RUNS
    return {
        "operations/evaluation": counts["flops"] / evaluations,
        "bytes moved/evaluation": counts["bytes accessed"] / evaluations,
        "estimated GB for 10,000 runs": each_run * 10_000 / 2**30,
    }


def waits(name, grouped):
    """How often in a generation an accelerator would wait for the host, to learn whether an inner loop goes on."""
    import jax

    import jaxport.extend as jx
    from jaxport.kernels import loops

    tests = []
    loops.lax = SimpleNamespace(**vars(jax.lax) | {"while_loop": common.counting_while_loop(tests)})
    loops.on_cpu = lambda: not grouped
    run = jax.jit(jax.vmap(jx.runner(name, population=POPULATION, generations=COUNTED_GENERATIONS), (None, 0)))
    jax.block_until_ready(run(jx.task(cases.CASES[CASE].problem()), jax.random.split(jax.random.key(0), ESTIMATE_RUNS)))
    jax.effects_barrier()
    return len(tests) / COUNTED_GENERATIONS


def as_accelerator(name):
    import jaxport.extend as jx
    from jaxport.algorithms import ALGORITHMS

    return costs(jx.task(cases.CASES[CASE].problem()), ALGORITHMS[name]) | {"waits": waits(name, True)}


def main():
    common.start(common.parser(__doc__))
    cases.require([CASE])
    common.print_setup()
    from jaxport.algorithms import ALGORITHMS
    from jaxport.problem.instance import instance_of
    from jaxport.problem.tasks import task_of

    task = task_of(instance_of(cases.CASES[CASE].problem()))
    common.print_table([{"method": name} | profile(task, ALGORITHMS[name]) for name in ("nsga2", "mcabc-local")])
    os.environ["JAXPORT_AS_ACCELERATOR"] = "1"
    measured = partial(common.in_fresh_process, __spec__.name)
    common.print_table(
        [
            {"method": x} | measured("as_accelerator", x) | {"turn by turn": measured("waits", x, False)}
            for x in ALGORITHMS
        ]
    )


if __name__ == "__main__":
    main()
