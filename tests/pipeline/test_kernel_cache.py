import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import pulsetrace
from pulsetrace._arrays import _versions_are_checked, kernel
from pulsetrace._shared_compiling import _Claim, run_together
from tests.support import PULSETRACE

KERNEL = """
import numpy as np
from pulsetrace._arrays import kernel
{imports}

@kernel()
def {name}():
    return {value}
"""


@pytest.fixture
def run(tmp_path):
    """Gives a kernel's result and its cache hits, once the kernel that it calls returns `value`."""
    package = tmp_path / "pulsetrace"
    package.mkdir()
    (package / "__init__.py").touch()
    for name in ("_arrays.py", "_compile_events.py", "_quick_compiler.py", "_quick_loading.py"):
        shutil.copy(Path(pulsetrace.__file__).with_name(name), package)
    imports = "from pulsetrace.inner import inner"
    (package / "outer.py").write_text(KERNEL.format(imports=imports, name="outer", value="inner()"))

    def result_and_cache_hits(
        value, asked="len(outer.stats.cache_hits)", before="pass", **variables
    ):
        (package / "inner.py").write_text(KERNEL.format(imports="", name="inner", value=value))
        code = f"import sys; {before}; from pulsetrace.outer import outer; print(outer(), {asked})"
        own = {name: it for name, it in os.environ.items() if not name.startswith("NUMBA_")}
        own |= {name: str(it) for name, it in variables.items()}
        command = [sys.executable, "-B", "-c", code]
        return subprocess.check_output(command, cwd=tmp_path, env=own, text=True).strip()

    return result_and_cache_hits


def test_a_cached_kernel_follows_a_change_in_another_file(run):
    assert [run(it) for it in (1, 1, 2)] == ["1 0", "1 1", "2 0"]


@pytest.mark.skipif(not _versions_are_checked(), reason="this numba loads in its own way")
def test_a_cached_kernel_loads_without_the_compiler_and_can_still_be_called(run, tmp_path):
    loaded = "'numba.np.linalg' in sys.modules"
    assert [run(3, loaded) for _ in range(2)] == ["3 True", "3 False"]
    # As if numba lacked something that quick loading needs.
    assert run(3, before="import llvmlite.binding as it; del it.ModuleRef.as_bitcode") == "3 1"
    for file in tmp_path.rglob("outer.*.nb?"):
        file.unlink()
    assert run(3) == "3 0"


@pytest.mark.skipif(not _versions_are_checked(), reason="this numba loads in its own way")
def test_a_cached_kernel_allocates_and_frees_without_numbas_own_functions(run, tmp_path):
    nrt = "sys.modules['numba.core.runtime']._nrt_python"
    counts = f"{nrt}.memsys_get_stats_alloc(), {nrt}.memsys_get_stats_free()"
    counting = f"import numba; {nrt}.memsys_enable_stats()"
    asked = f"'numba.np.arrayobj' in sys.modules, outer().size, {counts}"
    found = [run("np.ones(3)[1:]", asked, counting) for _ in range(2)]
    assert found == ["[1. 1.] True 2 2 1", "[1. 1.] False 2 2 1"]  # the first is still in use
    # A kernel that is compiled after such loading, and what it leaves in the cache.
    for file in tmp_path.rglob("outer.*.nb?"):
        file.unlink()
    loading = "from pulsetrace.inner import inner; inner()"
    assert [run("np.ones(3)[1:]", before=loading) for _ in range(2)] == ["[1. 1.] 0", "[1. 1.] 1"]


def test_a_read_only_install_with_no_home_caches_in_a_private_folder(run, tmp_path):
    # Files stand where the folders would go, which stops root too.
    home = tmp_path / "home"
    for blocked in (home, tmp_path / "pulsetrace" / "__pycache__"):
        blocked.touch()
    variables = {"HOME": home, "XDG_CACHE_HOME": home, "TMPDIR": tmp_path}
    assert [run(1, **variables) for _ in range(2)] == ["1 0", "1 1"]
    (folder,) = tmp_path.glob("pulsetrace-kernels-*")
    folder.chmod(0o777)
    assert run(1, **variables) == "1 0"


@pytest.mark.parametrize(
    ("age_s", "order"), [(0, ["called", 2, "called", 1]), (60, ["called", 1, 2])]
)
def test_a_kernel_that_another_process_is_compiling_is_left_to_it(tmp_path, age_s, order):
    @kernel(cache=False)
    def claimed():
        return 1

    other, done = _Claim(tmp_path), []
    other.take(f"{claimed.__module__}.{claimed.py_func.__qualname__}")
    (file,) = tmp_path.iterdir()
    os.utime(file, (time.time() - age_s,) * 2)

    def call():
        done.append("called")
        done.append(claimed())

    def meanwhile():
        done.append(2)

    run_together([call, meanwhile, other.release], tmp_path)
    assert done == order
    assert not list(tmp_path.iterdir())


def test_a_command_that_has_to_compile_says_so(tmp_path):
    (tmp_path / "rr.txt").write_text("800\n810\n" * 100)
    command = [*PULSETRACE, "analyze", "rr.txt", "--kind", "rr", "--only", "beat"]
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_CACHE_LOCATOR_CLASSES": ""}
    with subprocess.Popen(
        command, cwd=tmp_path, env=cold, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    ) as process:
        line = next((it for it in process.stderr if b"compiling" in it), b"")
        process.terminate()
    assert line.startswith(b"pulsetrace: compiling the estimators")
