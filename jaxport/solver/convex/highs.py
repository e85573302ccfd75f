"""One HiGHS for each calling thread, set up for many small dense LPs."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor, wait

import highspy

from jaxport.solver.tolerances import LP_FEASIBLE, LP_SMALLEST_ENTRY

_OPTIONS: dict[str, bool | int | float | str] = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,  # the data are scaled already
    "primal_feasibility_tolerance": LP_FEASIBLE,
    "dual_feasibility_tolerance": LP_FEASIBLE,
    "small_matrix_value": LP_SMALLEST_ENTRY,
}
_of_thread = threading.local()


def empty_model() -> highspy.Highs:
    """Clear this thread's model and return it, since making another takes as long as a small solve."""
    if getattr(_of_thread, "process", None) != os.getpid():  # a fork leaves the worker behind
        _of_thread.process = os.getpid()
        _of_thread.highs = highspy.Highs()
        _of_thread.worker = ThreadPoolExecutor(1)
        for name, value in _OPTIONS.items():
            _of_thread.highs.setOptionValue(name, value)
    _of_thread.highs.clearModel()
    return _of_thread.highs


def run(highs: highspy.Highs, seconds: float) -> highspy.HighsModelStatus:
    """Solve on a worker thread.

    A thread's first solve fixes HiGHS's number of threads there, and the user may want another.
    """
    highs.setOptionValue("time_limit", highs.getRunTime() + seconds)  # its clock runs on from solve to solve
    solving = _of_thread.worker.submit(highs.run)
    try:
        solving.result()
    except KeyboardInterrupt:
        wait([solving])  # or the next model would be built under it
        raise
    return highs.getModelStatus()
