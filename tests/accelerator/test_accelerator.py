import pytest
from support import ROOT, finish


@pytest.mark.slow
def test_every_accelerator_branch_on_a_cpu(start_process, monkeypatch):
    """The switch is read once, so those tests need a process of their own."""
    monkeypatch.setenv("JAXPORT_AS_ACCELERATOR", "1")
    process = start_process(
        "-m", "pytest", "-q", "-p", "no:cacheprovider", "tests/accelerator/branches.py", folder=ROOT
    )
    assert " passed" in finish(process, seconds=900)
