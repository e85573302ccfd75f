"""Saves that fail, are interrupted, are killed or meet another, and what is then in the directory."""

import json
import os
import shutil
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support import FIXTURES

import jaxport as jp
from jaxport.runtime.saving import staged, write_atomically

OURS = ["a", "outdated", "record", "z"]
OLD = {"kept": "old", "a": "old", "outdated": "old", "record": "old"}
NEW = {"kept": "old", "a": "new", "record": "new", "z": "new"}
MOVES = 6  # three files out, and three in


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "out").mkdir()
    for name, text in OLD.items():
        (tmp_path / "out" / name).write_text(text)
    return tmp_path / "out"


def contents(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


def save(folder, overwrite=True):
    with staged(folder, OURS, "record", overwrite) as stage:
        for name in ("a", "record", "z"):
            (stage / name).write_text("new")


def before_each_move(monkeypatch, act):
    """Calls `act` with the number of the move, from 0."""
    replace = Path.replace
    moves = []

    def watched(path, target):
        moves.append(path)
        act(len(moves) - 1)
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", watched)


def test_staged_files_replace_the_old_ones_all_together_or_not_at_all(folder):
    with pytest.raises(OSError, match="full"), staged(folder, OURS, "record", True) as stage:
        (stage / "a").write_text("new")
        raise OSError("the disk is full")
    assert contents(folder) == OLD
    save(folder)
    assert contents(folder) == NEW


@pytest.mark.parametrize("failing", range(MOVES))
def test_a_file_that_another_program_holds_leaves_the_earlier_save_whole(folder, monkeypatch, failing):
    def refuse(move):
        if move == failing:
            raise PermissionError(13, "The process cannot access the file")

    before_each_move(monkeypatch, refuse)
    with pytest.raises(PermissionError, match=r"out.\w+ cannot be replaced.*Close any program"):
        save(folder)
    assert contents(folder) == OLD


@pytest.mark.parametrize(("number", "error"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)])
def test_signals_wait_until_the_files_are_in_place(folder, monkeypatch, number, error):
    before_each_move(monkeypatch, lambda _: signal.raise_signal(number))
    with pytest.raises(error):
        save(folder)
    assert contents(folder) == NEW


@pytest.mark.parametrize("last", range(MOVES))
def test_a_killed_save_has_no_record_or_the_old_one_and_the_next_undoes_it(folder, monkeypatch, last):
    killed = folder.with_name("killed")
    with monkeypatch.context() as patch:
        before_each_move(patch, lambda move: move == last and shutil.copytree(folder, killed))
        save(folder)
    assert contents(killed).get("record") == ("old" if last == 0 else None)
    with pytest.raises(jp.InputError, match="already holds"):
        save(killed, overwrite=False)
    assert contents(killed) == OLD


def test_what_any_release_left_of_a_killed_save_is_cleared(folder):
    (folder / ".writing-x1_y2").mkdir()
    (folder / ".writing-x1_y2/a").write_text("half")
    (folder / ".writing-0123.png").write_text("half")
    save(folder)
    assert contents(folder) == NEW


def test_of_several_writers_to_a_new_directory_one_saves(tmp_path):
    barrier = threading.Barrier(4)

    def write(number):
        barrier.wait()
        with staged(tmp_path / "out", OURS, "record", False) as stage:
            for name in ("a", "record"):
                (stage / name).write_text(str(number))

    with ThreadPoolExecutor(4) as threads:
        errors = [threads.submit(write, number) for number in range(4)]
    errors = [future.exception() for future in errors]
    assert sum(isinstance(error, jp.InputError) for error in errors) == 3
    assert contents(tmp_path / "out") == dict.fromkeys(["a", "record"], str(errors.index(None)))


@pytest.mark.skipif(os.name == "nt", reason="reads POSIX modes")
def test_files_are_written_in_folders_of_ordinary_permissions(folder):
    """On Windows a file keeps what it inherits from the folder that it was written in."""
    with staged(folder, OURS, "record", True) as stage:
        assert {path.stat().st_mode for path in (stage, stage.parent)} == {folder.stat().st_mode}
        (stage / "record").touch()
    write_atomically(folder / "lone", lambda path: path.write_text(str(path.parent)))
    assert (folder / "lone").read_text() == str(folder)


@cache
def saves(kind):
    """Two results, or two backtests, whose arrays have the same shapes."""
    if kind is jp.Backtest:
        return [jp.backtest(jp.samples.prices(3, days=40, seed=seed), window=20, every=10) for seed in (0, 1)]
    return [jp.solve(jp.Problem(jp.samples.market(3, seed)), points=3) for seed in (0, 1)]


@pytest.mark.parametrize(
    ("kind", "arrays", "table"),
    [(jp.Frontier, "arrays.npz", "frontier.csv"), (jp.Backtest, "backtest.npz", "weights.csv")],
)
def test_files_of_two_saves_do_not_load_as_one(tmp_path, kind, arrays, table):
    first, second = saves(kind)
    first.save(tmp_path / "first")
    second.save(tmp_path / "second")
    shutil.copy(tmp_path / "second" / table, tmp_path / "first")
    with pytest.warns(jp.JaxportWarning, match=f"{table} changed after this"):
        np.testing.assert_array_equal(kind.load(tmp_path / "first").weights, first.weights)
    shutil.copy(tmp_path / "second" / arrays, tmp_path / "first")
    with pytest.raises(jp.InputError, match=f"{arrays} is not the one that was saved with"):
        kind.load(tmp_path / "first")


def test_loading_puts_back_the_result_that_a_killed_save_had_moved_aside(tmp_path, monkeypatch):
    first, second = saves(jp.Frontier)
    first.save(tmp_path / "out")
    with monkeypatch.context() as patch:
        before_each_move(patch, lambda move: move == 6 and shutil.copytree(tmp_path / "out", tmp_path / "killed"))
        second.save(tmp_path / "out", overwrite=True)
    assert not (tmp_path / "killed/run.json").exists()
    np.testing.assert_array_equal(jp.Frontier.load(tmp_path / "killed").weights, first.weights)
    assert {path.name for path in (tmp_path / "killed").iterdir()} == {
        path.name for path in (tmp_path / "out").iterdir()
    }


def test_a_mixed_result_with_no_checksums_is_told_by_its_inputs(tmp_path):
    folder = shutil.copytree(FIXTURES / "result_v4", tmp_path / "mixed")
    record = json.loads((folder / "run.json").read_text())
    record["market"]["names"].reverse()
    (folder / "run.json").write_text(json.dumps(record))
    with pytest.warns(jp.JaxportWarning, match="seem to be from different saves"):
        jp.Frontier.load(folder)
