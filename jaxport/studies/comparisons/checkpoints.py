"""A sweep's runs on disk. A batch is done in parts that fit into memory, and each has a file, finished or under way."""

import re
import zipfile
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxport.errors import InputError
from jaxport.runtime.files import write_arrays
from jaxport.runtime.saving import write_atomically
from jaxport.studies.comparisons.manifest import FIRST_FORMAT_TO_COUNT_INIT, SWEEP_FORMAT
from jaxport.studies.comparisons.revisions import FIRST_REVISION

_NAME = re.compile(r"\d+-(?:(?P<first>\d+)-(?P<end>\d+)-)?(?P<stage>done|checkpoint)\.npz")


@dataclass
class Progress:
    """How far some runs have come. Every array has one row for each."""

    generation: int = 0
    seconds: float = 0.0
    spent: list[int] = field(default_factory=list)  # each run's evaluations at each snapshot
    snapshots: list[np.ndarray] = field(default_factory=list)  # the objectives of the results then
    arrays: list[np.ndarray] = field(default_factory=list)  # the state; once done: portfolios and invalid counts
    done: bool = False
    is_dense: bool = False
    revisions: tuple[int, int] = (FIRST_REVISION, FIRST_REVISION)  # of the algorithm: at the start, and since
    counts_init: bool = True  # whether `spent` has the evaluations of the algorithm's `init`

    def of(self, rows: slice) -> "Progress":
        snapshots, arrays = ([array[rows].copy() for array in part] for part in (self.snapshots, self.arrays))
        seconds = self.seconds * len(arrays[0]) / len(self.arrays[0]) if arrays else 0.0
        return replace(self, seconds=seconds, spent=list(self.spent), snapshots=snapshots, arrays=arrays)


class _File(NamedTuple):
    done: bool
    first: int
    end: int
    path: Path


class Checkpoints:
    """The files of one batch of `size` runs, as listed when this is made. Without a directory, nothing is kept."""

    def __init__(self, directory: Path | None, batch: int, size: int, sweep: str | None = None) -> None:
        """`sweep` is the identifier in the sweep's manifest, if it has one."""
        self._folder = directory and directory / "batches"
        self._batch = batch
        self._size = size
        self._sweep = sweep
        self._files = self._listed()

    def is_done(self) -> bool:
        return self._are_finished(0, self._size)

    def finished_from(self, first: int) -> tuple[range, Progress] | None:
        """Return this run and those after it in its part, if that is finished."""
        file = next((file for file in self._files if file.done and file.first <= first < file.end), None)
        return file and self._part_of(file, range(first, file.end))

    def part_from(self, first: int, most: int) -> tuple[range, Progress]:
        """Return runs that stand at the same generation, and how far they have come: up to `most`, unless finished."""
        if finished := self.finished_from(first):
            return finished
        end = min(first + most, self._size, *(file.first for file in self._files if file.first > first))
        if covering := [file for file in self._files if file.first <= first < file.end]:
            # A part that was cut from a larger one is the further on.
            file = max(covering, key=lambda file: (file.first, -file.end))
            with suppress(FileNotFoundError):  # the host that owns it has just finished it
                return self._part_of(file, range(first, min(end, file.end)))
        return range(first, end), Progress()

    def save(self, runs: range, progress: Progress) -> None:
        if self._folder is None:
            return
        arrays: dict[str, ArrayLike] = {
            "format_version": SWEEP_FORMAT,
            "generation": progress.generation,
            "seconds": progress.seconds,
            "spent": progress.spent,
            "is_dense": progress.is_dense,
            "revisions": progress.revisions,
        }
        arrays |= {} if self._sweep is None else {"sweep": self._sweep}
        arrays |= {f"snapshot_{i}": x for i, x in enumerate(progress.snapshots)}
        arrays |= {f"array_{i}": x for i, x in enumerate(progress.arrays)}
        part = "" if len(runs) == self._size else f"{runs.start}-{runs.stop}-"
        name = f"{self._batch:05d}-{part}{'done' if progress.done else 'checkpoint'}.npz"
        write_atomically(self._folder / name, lambda path: write_arrays(path, arrays))
        self._files.add(_File(progress.done, runs.start, runs.stop, self._folder / name))
        if not progress.done:
            return
        for file in [file for file in self._files if not file.done]:
            if file.first < runs.stop and runs.start < file.end and self._are_finished(file.first, file.end):
                file.path.unlink(missing_ok=True)
                self._files.remove(file)

    def _are_finished(self, first: int, end: int) -> bool:
        """Parts end in any order, and finished ones never overlap."""
        overlaps = (min(file.end, end) - max(file.first, first) for file in self._files if file.done)
        return sum(overlap for overlap in overlaps if overlap > 0) == end - first

    def _part_of(self, file: _File, runs: range) -> tuple[range, Progress]:
        progress = _read(file, self._sweep)
        is_whole = len(runs) == file.end - file.first
        return runs, progress if is_whole else progress.of(slice(runs.start - file.first, runs.stop - file.first))

    def _listed(self) -> set[_File]:
        paths = self._folder.glob(f"{self._batch:05d}-*.npz") if self._folder else ()
        named = ((path, _NAME.fullmatch(path.name)) for path in paths)
        return {
            _File(name["stage"] == "done", int(name["first"] or 0), int(name["end"] or self._size), path)
            for path, name in named
            if name
        }


def _read(file: _File, sweep: str | None) -> Progress:
    try:
        with np.load(file.path) as stored:
            snapshots, arrays = ([stored[x] for x in stored if x.startswith(kind)] for kind in ("snapshot", "array"))
            generation = int(stored["generation"])
            seconds = float(stored["seconds"])
            is_dense = stored.get("is_dense")
            spent = stored["spent"].tolist()
            first, last = map(int, stored.get("revisions", Progress.revisions))
            counts_init = int(stored.get("format_version", 1)) >= FIRST_FORMAT_TO_COUNT_INIT
            is_foreign = "sweep" in stored and str(stored["sweep"]) != sweep
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{file.path} is damaged. Delete it, and those runs will be made again.") from None
    if is_foreign:
        raise InputError(f"{file.path} is from another sweep. Delete it, and those runs will be made again.")
    return Progress(
        generation, seconds, spent, snapshots, arrays, file.done, bool(is_dense), (first, last), counts_init
    )
