"""A sweep's work on disk: its settings, and a file for each batch, finished or under way."""

import json
import time
import zipfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from jaxport.errors import InputError, listed
from jaxport.runtime.files import write_arrays, write_atomically

SWEEP_FORMAT = 1
_POLL_SECONDS = 0.1


@dataclass
class Progress:
    """How far a batch has come. Every array has one row for each of its runs."""

    generation: int = 0
    seconds: float = 0.0
    spent: list[int] = field(default_factory=list)  # each run's evaluations at each snapshot
    snapshots: list[np.ndarray] = field(default_factory=list)  # the objectives of the results then
    arrays: list[np.ndarray] = field(default_factory=list)  # the state; once done: assets, weights, invalid counts
    done: bool = False


class Workspace:
    """Without a directory, it keeps the batches in memory."""

    def __init__(self, directory: Path | None) -> None:
        self._directory, self._kept = directory, dict[int, Progress]()

    def batch_sizes(self, settings: dict[str, object], wait: bool = False) -> list[int] | None:
        """The sizes that an earlier start chose, if any. Other settings are refused."""
        if self._directory is None:
            return None
        path = self._directory / "sweep.json"
        if not _appears(path, wait):
            if any((self._directory / "batches").glob("*.npz")):
                raise InputError(
                    f"{self._directory} holds batches of an unknown sweep. Remove them, or choose another directory."
                )
            return None
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            version, earlier, sizes = stored["format_version"], stored["settings"], stored["batch_sizes"]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is damaged. Choose another directory.") from None
        if version > SWEEP_FORMAT:
            raise InputError(
                f"{path} has format {version}, from a newer jaxport. Upgrade, or choose another directory."
            )
        if changed := [key for key, value in json.loads(json.dumps(settings)).items() if earlier.get(key) != value]:
            raise InputError(
                f"{self._directory} holds a sweep with other {listed(changed)}, and results must not mix. "
                "Repeat its settings to resume it, or choose another directory."
            )
        return sizes

    def begin(self, settings: dict[str, object], batch_sizes: list[int], environment: dict[str, object]) -> None:
        if self._directory is not None:
            record = {"format_version": SWEEP_FORMAT, "settings": settings, "batch_sizes": batch_sizes, **environment}
            text = json.dumps(record, indent=1, ensure_ascii=False) + "\n"
            write_atomically(self._directory / "sweep.json", lambda path: path.write_text(text, encoding="utf-8"))

    def _path(self, batch: int, done: bool) -> Path:
        assert self._directory is not None
        return self._directory / "batches" / f"{batch:05d}-{'done' if done else 'checkpoint'}.npz"

    def save(self, batch: int, progress: Progress) -> None:
        if self._directory is None:
            self._kept[batch] = progress
            return
        arrays: dict[str, ArrayLike] = {
            "format_version": SWEEP_FORMAT,
            "generation": progress.generation,
            "seconds": progress.seconds,
            "spent": progress.spent,
        }
        arrays |= {f"snapshot_{i}": x for i, x in enumerate(progress.snapshots)}
        arrays |= {f"array_{i}": x for i, x in enumerate(progress.arrays)}
        write_atomically(self._path(batch, progress.done), lambda path: write_arrays(path, arrays))
        if progress.done:
            self._path(batch, False).unlink(missing_ok=True)

    def load(self, batch: int, wait: bool = False) -> Progress:
        """What is stored of a batch. With `wait`, not before another host has finished it."""
        if self._directory is None:
            return self._kept.get(batch, Progress())
        done = _appears(self._path(batch, True), wait)
        if not (path := self._path(batch, done)).exists():
            return Progress()
        try:
            with np.load(path) as stored:
                snapshots, arrays = (
                    [stored[name] for name in stored if name.startswith(kind)] for kind in ("snapshot", "array")
                )
                return Progress(
                    int(stored["generation"]),
                    float(stored["seconds"]),
                    stored["spent"].tolist(),
                    snapshots,
                    arrays,
                    done,
                )
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
            raise InputError(f"{path} is damaged. Delete it, and that batch will run again.") from None


def _appears(path: Path, wait: bool) -> bool:
    # If the other host has died, jax.distributed's heartbeat ends this process too.
    while wait and not path.exists():
        time.sleep(_POLL_SECONDS)
    return path.exists()
