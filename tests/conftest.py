import gc
import importlib.util
import os
import signal
import subprocess
import sys
from collections import OrderedDict
from pathlib import Path

import jax
import pytest
from jax.experimental.compilation_cache import compilation_cache
from support import ROOT, SHARED

from jaxport.runtime import compiling

# Tests that run in the background inherit an ignored Ctrl-C, and so would the processes that they start.
signal.signal(signal.SIGINT, signal.default_int_handler)
os.environ.setdefault("MPLBACKEND", "Agg")
# Or each process that a test starts would compile the whole source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# The workers and the processes that tests start inherit these. The workers fill the cores, so the threads of BLAS
# and of the compiler would only fight. And most runs here take less time than XLA's optimiser would.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if "XLA_FLAGS" not in os.environ:
    os.environ["XLA_FLAGS"] = "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false"
    os.environ["XLA_FLAGS"] += " --xla_cpu_parallel_codegen_split_count=1"
    # XLA aborts on a flag that it does not know, and later releases lack the second.
    if subprocess.run([sys.executable, "-c", "import jax; jax.devices()"], capture_output=True).returncode:
        os.environ["XLA_FLAGS"] = "--xla_backend_optimization_level=0"
OPTIMISING = {"xla_backend_optimization_level": 3, "xla_cpu_use_fusion_emitters": True}
OPTIMISED_KERNELS = OrderedDict()


def pytest_addoption(parser):
    parser.addoption("--store-optima", action="store_true", help="enumerate afresh, and rewrite the stored optima")


def pytest_collection_finish(session):
    # Tracing makes many small objects, and each collection would walk through all that has been imported.
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)


@pytest.fixture(scope="session", autouse=True)
def optima(request):
    if not request.config.getoption("--store-optima"):
        yield
        return
    import enumeration

    assert "PYTEST_XDIST_WORKER" not in os.environ, "one process must see all the optima"
    enumeration.stored.clear()
    yield
    enumeration.write_store()


@pytest.fixture(scope="session", autouse=True)
def compile_cache(tmp_path_factory):
    """One cache for all workers and subprocesses, so that each kernel is compiled once, and none in $HOME."""
    base = tmp_path_factory.getbasetemp()
    cache = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "kernels")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    jax.config.update("jax_compilation_cache_dir", cache)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    compiling._KEPT = 512  # so that a kernel is seldom traced twice either


@pytest.fixture(autouse=True)
def withdrawn_bounds(monkeypatch):
    """Fails any test in which a portfolio contradicts a bound, even one that ignores warnings or never looks."""
    from jaxport.frontier import result_figures

    withdrawn = []
    is_at_most = result_figures._is_at_most

    def watched(*arguments):
        if not (is_in_order := is_at_most(*arguments)):
            withdrawn.append(arguments)
        return is_in_order

    monkeypatch.setattr(result_figures, "_is_at_most", watched)
    yield withdrawn
    assert withdrawn == []


@pytest.fixture(autouse=True)
def warnings_keep_their_level(monkeypatch):
    """Fails any test in which a note reads as a warning but is not raised, as happens once it is pasted into text."""
    from jaxport import notes

    is_warning = notes.is_warning

    def watched(note):
        assert is_warning(note) == notes.is_recorded_warning(note), note
        return is_warning(note)

    monkeypatch.setattr(notes, "is_warning", watched)


@pytest.fixture
def optimised(monkeypatch):
    """Compiles as users do, with XLA's optimiser on."""
    monkeypatch.setattr(compiling, "_CPU_OPTIONS", compiling._CPU_OPTIONS | OPTIMISING)
    monkeypatch.setattr(compiling, "_executables", OPTIMISED_KERNELS)


@pytest.fixture
def own_cache():
    """For a test that moves the cache."""
    before = jax.config.values["jax_compilation_cache_dir"]
    yield
    jax.config.update("jax_compilation_cache_dir", before)
    compilation_cache.reset_cache()


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "judge.py").exists():
        pytest.skip("needs the benchmark cases and data, which are not part of the project")
    return SHARED


@pytest.fixture(scope="session")
def judge(shared):
    """The scorer that comes with the reference frontiers."""
    spec = importlib.util.spec_from_file_location("judge", shared / "judge.py")
    sys.modules["judge"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules["judge"])
    return sys.modules["judge"]


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, in an empty folder. Gives (exit code, output, errors)."""
    from jaxport.cli.main import main

    jax.devices()  # once JAX has started, the command leaves its devices alone
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def start_process(tmp_path):
    """Starts Python with the given arguments, and kills whatever is left after the test."""
    started = []

    def start(*arguments, devices=1, folder: Path = tmp_path):
        environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "PYTHONPATH": str(ROOT)}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        started.append(subprocess.Popen([sys.executable, *map(str, arguments)], cwd=folder, env=environment, **pipes))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()
