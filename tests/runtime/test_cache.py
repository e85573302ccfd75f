import os
import warnings

import numpy as np
import pytest

import jaxport as jp
from jaxport.runtime.clock import Clock
from jaxport.runtime.compiling import compiled


@pytest.fixture
def folder(tmp_path, own_cache):
    return tmp_path / "kernels"


def doubled(size):
    """By a kernel that this process has not kept."""

    def double(x):
        return 2 * x

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return compiled(Clock(), double, double, np.ones(size, "f"))(np.ones(size, "f")).sum()


@pytest.mark.parametrize("damage", [lambda x: b"", lambda x: x[: len(x) // 2], lambda x: x[::-1]])
def test_a_damaged_entry_is_replaced_at_once_and_without_a_word(folder, damage):
    assert jp.cache_kernels(folder) == folder and doubled(3) == 6
    (entry,) = folder.glob("jit_double-*")
    assert doubled(5) == 10
    entry.write_bytes(broken := damage(entry.read_bytes()))
    assert doubled(3) == 6 and entry.read_bytes() != broken
    assert len(list(folder.glob("jit_double-*"))) == 2
    healed = entry.stat().st_mtime_ns
    assert doubled(3) == 6 and entry.stat().st_mtime_ns == healed


def test_the_oldest_entries_make_room_and_other_files_stay(folder):
    folder.mkdir()
    old, newer = (folder / f"jit_f-{digit * 64}-cache" for digit in "01")
    for seconds, path in enumerate((folder / "mine-cache", old, newer), 1):
        path.write_bytes(bytes(499_990))
        os.utime(path, (seconds, seconds))
    jp.cache_kernels(folder, max_megabytes=1)
    assert old.exists() and doubled(4) == 8
    assert not old.exists() and newer.exists() and (folder / "mine-cache").exists()


def test_by_default_it_is_the_commands_cache(folder, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder))
    assert jp.cache_kernels() == folder / "jaxport"


def test_a_directory_that_cannot_be_made_is_refused(folder):
    folder.write_text("a file")
    with pytest.raises(jp.InputError, match=r"Cannot keep kernels in .*Name another directory"):
        jp.cache_kernels(folder)
