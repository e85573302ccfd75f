"""The one route to HiGHS: on one core, from a thread of its own, so that Ctrl-C is heard and a fork does no harm."""

import os
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import highspy
import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Options: TypeAlias = Mapping[str, bool | int | float | str]

# Windows delivers Ctrl-C only between waits, so each is this short.
_WAIT_SECONDS = 0.1
_of_thread = threading.local()


def new_model(options: Options) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def run(highs: highspy.Highs, seconds: float, cancel: Callable[[], None] = lambda: None) -> highspy.HighsModelStatus:
    """Solve on a worker thread. On Ctrl-C, `cancel` is called, and the solve is waited for.

    A thread's first solve fixes HiGHS's number of threads there, and the user may want another.
    """
    if getattr(_of_thread, "process", None) != os.getpid():  # a fork leaves the worker behind
        _of_thread.process = os.getpid()
        _of_thread.worker = ThreadPoolExecutor(1)
    highs.setOptionValue("time_limit", highs.getRunTime() + seconds)  # its clock runs on from solve to solve
    solving = _of_thread.worker.submit(highs.run)
    try:
        while not wait([solving], _WAIT_SECONDS).done:
            continue
    except BaseException:
        cancel()
        wait([solving])  # or the next model would be built under it
        raise
    solving.result()
    return highs.getModelStatus()


class LinearProgram(NamedTuple):
    """min costs . x, with lower <= x <= upper, row_low <= matrix @ x <= row_high, and some variables whole."""

    costs: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    is_whole: np.ndarray
    matrix: "csr_array"
    row_low: np.ndarray
    row_high: np.ndarray

    def with_row(self, row: "csr_array", high: float) -> "LinearProgram":
        from scipy import sparse  # it is slow to import

        matrix = sparse.vstack([self.matrix, row], format="csr")
        return self._replace(matrix=matrix, row_low=np.r_[self.row_low, -np.inf], row_high=np.r_[self.row_high, high])


class Outcome(NamedTuple):
    """How a linear program ended."""

    x: np.ndarray | None  # the best feasible point, if there is one
    bound: float  # on the objective, from below
    is_final: bool  # `x` is optimal, or there is none; if not, the solve was cut short


def solve(
    program: LinearProgram,
    options: Options,
    seconds: float,
    should_stop: Callable[[], bool],
    start: np.ndarray | None = None,
) -> Outcome:
    """Solve a program, which Ctrl-C or `should_stop` ends at HiGHS's next check of its tree."""
    highs = new_model(options)
    matrix = program.matrix
    columns = np.arange(len(program.costs), dtype=np.int32)
    highs.addVars(len(columns), program.lower, program.upper)
    highs.changeColsCost(len(columns), columns, program.costs)
    highs.changeColsIntegrality(len(columns), columns, program.is_whole.astype(np.uint8))
    starts, entries = (indices.astype(np.int32) for indices in (matrix.indptr[:-1], matrix.indices))
    highs.addRows(len(starts), program.row_low, program.row_high, len(entries), starts, entries, matrix.data)
    if start is not None:
        highs.setSolution(len(columns), columns, start)
    cancelled = threading.Event()
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(cancelled.is_set() or should_stop()))
    status = run(highs, seconds, cancelled.set)

    info = highs.getInfo()
    is_optimal = status == highspy.HighsModelStatus.kOptimal
    is_feasible = is_optimal or info.primal_solution_status == highspy.kSolutionStatusFeasible
    bound = info.objective_function_value if is_optimal else -np.inf
    return Outcome(
        x=np.array(highs.getSolution().col_value) if is_feasible else None,
        bound=info.mip_dual_bound if program.is_whole.any() else bound,
        is_final=is_optimal or status == highspy.HighsModelStatus.kInfeasible,
    )
