"""sweep.json: what a sweep was started with, so that a resumed one does not mix with another."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxport.errors import InputError, SearchWarning, listed
from jaxport.market.market import arrays_of
from jaxport.notes import warn
from jaxport.problem.description import fingerprint, fingerprint_without_figures
from jaxport.problem.problem import Problem
from jaxport.problem.tracing import traced_constraints, traced_objectives
from jaxport.report.contents import Record
from jaxport.runtime.environment import Environment
from jaxport.runtime.locks import locked
from jaxport.runtime.saving import clear_drafts, write_atomically

# Format 2 adds the problems' sketches, the processor, parts of batches and the dense layout.
# Format 3 adds the revision of each run's algorithm, and a field to mowca's state.
# Format 4 counts what an algorithm's `init` evaluates.
SWEEP_FORMAT = 4
FIRST_FORMAT_TO_COUNT_INIT = 4
MANIFEST = "sweep.json"
# Another CPU or BLAS rounds an estimate in other ways, but by far less than this share of its size.
_SAME_FIGURES = 1e-10
# A user's objective is noted to five digits.
_SAME_VALUES = 2e-4


def problem_records(problems: Mapping[str, Problem]) -> Record:
    """Return each problem's exact fingerprint, and a sketch of it that rounding does not change."""
    return {
        "problems": [
            [name, fingerprint(x), [f.values for f in (traced_objectives(x) | traced_constraints(x)).values()]]
            for name, x in problems.items()
        ],
        "sketches": [[fingerprint_without_figures(x), _sketch(x)] for x in problems.values()],
    }


def _sketch(problem: Problem) -> list[list[float]]:
    """Return, for each array of the market: its size, and three sums with irregular weights, which any edit changes."""
    market = problem.market
    sketches = []
    for array in map(np.atleast_2d, arrays_of(market).values()):
        left, right = (np.sin(np.arange(1, 3 * size + 1) ** 2).reshape(3, -1) for size in array.shape)
        sketches.append([float(np.linalg.norm(array)), *((left @ array) * right).sum(1).tolist()])
    return sketches


def _same_problems(stored: Record, wanted: Record) -> bool:
    if stored["problems"] == wanted["problems"]:
        return True
    if len(stored.get("sketches", ())) != len(wanted["sketches"]):
        return False
    sides = (zip(settings["problems"], settings["sketches"]) for settings in (stored, wanted))
    return all(_same_but_for_rounding(*old, *new) for old, new in zip(*sides))


def _same_but_for_rounding(old: list[Any], old_sketch: list[Any], new: list[Any], new_sketch: list[Any]) -> bool:
    if (old[0], old_sketch[0]) != (new[0], new_sketch[0]):
        return False
    before = np.array(old_sketch[1])
    now = np.array(new_sketch[1])
    old_values, new_values = (np.array(" ".join(record[2]).split(), float) for record in (old, new))
    same_figures = (abs(now - before) <= _SAME_FIGURES * before[:, :1]).all()
    return bool(same_figures) and np.allclose(old_values, new_values, rtol=_SAME_VALUES, atol=0, equal_nan=True)


def read_manifest(directory: Path, settings: Record) -> Record | None:
    """Return what an earlier start wrote, if anything. Other settings are refused."""
    path = directory / MANIFEST
    has_runs = any((directory / "batches").glob("[0-9]*.npz"))  # first, since another host writes them second
    # A network file system may remember for a minute that a name was absent, but it lists a folder afresh.
    if not (directory.is_dir() and path in directory.iterdir()):
        if has_runs:
            raise InputError(
                f"{directory} holds batches of an unknown sweep. Remove them, or choose another directory."
            )
        return None
    wanted = json.loads(json.dumps(settings))
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        if is_readable := stored["format_version"] <= SWEEP_FORMAT:
            earlier = stored["settings"]
            stored["batch_sizes"] = [int(size) for size in stored["batch_sizes"]]
            changed = [] if _same_problems(earlier, wanted) else ["problems"]
            changed += [
                key for key in wanted if key not in ("problems", "sketches") and earlier.get(key) != wanted[key]
            ]
    except (ValueError, KeyError, TypeError, IndexError, AttributeError):
        raise InputError(f"{path} is damaged. Choose another directory.") from None
    if not is_readable:
        raise InputError(
            f"{path} has format {stored['format_version']}, from a newer jaxport. Upgrade, or choose another directory."
        )
    if changed:
        fix = "Repeat its settings to resume it, or choose another directory."
        if "algorithms" in changed:
            fix += " An algorithm of your own counts as another once its code has changed."
        if changed == ["problems"] and "sketches" not in earlier:
            fix += " If the data are the same, resume it once on its first type of CPU; after that it resumes on any."
        raise InputError(f"{directory} holds a sweep with other {listed(changed)}, and results must not mix. {fix}")
    return stored


def write_manifest(directory: Path, settings: Record, batch_sizes: list[int], environment: Environment) -> Record:
    """Write the manifest unless it is there, and return what is.

    An earlier format is brought up to date, and keeps the record of where it began.
    """
    directory.mkdir(parents=True, exist_ok=True)
    with locked(directory):  # another host, or another sweep, may be starting here too
        clear_drafts(directory)
        earlier = read_manifest(directory, settings)
        if earlier is not None and earlier["format_version"] == SWEEP_FORMAT:
            return earlier
        fresh = environment | {"batch_sizes": batch_sizes, "id": _identifier(settings, batch_sizes)}
        record = {**(earlier or fresh), "format_version": SWEEP_FORMAT, "settings": settings}
        if earlier is not None and is_init_beyond_budget(earlier):
            record["init_beyond_budget"] = True
        text = json.dumps(record, indent=1, ensure_ascii=False) + "\n"
        write_atomically(directory / MANIFEST, lambda path: path.write_text(text, encoding="utf-8"))
    return record


def is_init_beyond_budget(manifest: Record) -> bool:
    """Tell whether the sweep began when the evaluations of `init` came on top of the budget."""
    return bool(manifest["format_version"] < FIRST_FORMAT_TO_COUNT_INIT or manifest.get("init_beyond_budget"))


def _identifier(settings: Record, batch_sizes: list[int]) -> str:
    """Return what every file of this sweep's runs is marked with, so that none is taken for another sweep's."""
    return hashlib.sha256(json.dumps([settings, batch_sizes]).encode()).hexdigest()[:16]


def warn_of_another_platform(stored: Record, environment: Environment) -> None:
    if changes := list(_changes(stored, environment)):
        warn(
            f"This sweep began with {listed(changes, len(changes))}. The runs that are left are as valid, but may "
            "differ from what it would have found. For results that repeat to the last bit, start it anew.",
            SearchWarning,
        )


def _changes(then: Record, now: Environment) -> Iterator[str]:
    if then["format_version"] == 1:
        yield "an earlier engine"
    for name, version in then.get("versions", {}).items():
        if name != "python" and version != now["versions"].get(name):
            yield f"{name} {version} (now {now['versions'].get(name)})"
    for part in ("kind", "processor"):
        if (device := then.get("device", {}).get(part)) not in (None, now["device"][part]):
            yield f"the device {device} (now {now['device'][part]})"
            break
