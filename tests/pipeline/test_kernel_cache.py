import os
import shutil
import subprocess
import sys
from pathlib import Path

import pulsetrace

KERNEL = """
from pulsetrace._arrays import kernel
{imports}

@kernel()
def {name}():
    return {value}
"""


def test_a_cached_kernel_follows_a_change_in_another_file(tmp_path):
    package = tmp_path / "pulsetrace"
    package.mkdir()
    (package / "__init__.py").touch()
    shutil.copy(Path(pulsetrace.__file__).with_name("_arrays.py"), package)
    imports = "from pulsetrace.inner import inner"
    (package / "outer.py").write_text(KERNEL.format(imports=imports, name="outer", value="inner()"))

    def result_and_cache_hits(value):
        (package / "inner.py").write_text(KERNEL.format(imports="", name="inner", value=value))
        code = "from pulsetrace.outer import outer; print(outer(), len(outer.stats.cache_hits))"
        own = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", code]
        return subprocess.check_output(command, cwd=tmp_path, env=own, text=True).split()

    assert [result_and_cache_hits(it) for it in (1, 1, 2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
