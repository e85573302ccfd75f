"""Notices a process that was forked after JAX had started, in which a kernel would wait for ever.

A fork copies JAX's pools of threads without the threads. This module is imported with the package, so it is kept light.
"""

import os
import sys

_has_lost_its_threads = False


def _note_fork() -> None:
    global _has_lost_its_threads
    # No public function tells whether JAX has started without starting it.
    _has_lost_its_threads = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


def watch_for_forks() -> None:
    if hasattr(os, "register_at_fork"):  # Windows has no fork
        os.register_at_fork(after_in_child=_note_fork)


def check_not_forked() -> None:
    if _has_lost_its_threads:
        raise RuntimeError(
            "This process was forked after JAX had started, and JAX cannot run in it. Start the workers by spawn: "
            'multiprocessing.get_context("spawn").Pool(), or mp_context= for a ProcessPoolExecutor.'
        )
