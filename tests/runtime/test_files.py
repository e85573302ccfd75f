import pytest

from jaxport.runtime.files import staged


def test_staged_files_replace_the_old_ones_all_together_or_not_at_all(tmp_path):
    def contents():
        return {path.name: path.read_text() for path in tmp_path.iterdir()}

    for name in ("kept", "replaced", "outdated"):
        (tmp_path / name).write_text("old")
    with pytest.raises(OSError, match="full"), staged(tmp_path, ["replaced", "outdated"]) as stage:
        (stage / "replaced").write_text("new")
        raise OSError("the disk is full")
    assert contents() == {"kept": "old", "replaced": "old", "outdated": "old"}
    with staged(tmp_path, ["replaced", "outdated"]) as stage:
        (stage / "replaced").write_text("new")
    assert contents() == {"kept": "old", "replaced": "new"}
