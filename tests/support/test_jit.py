import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dpdlp

IMPORT_ALL = """
import importlib, pathlib, dpdlp
for path in sorted(pathlib.Path("dpdlp").rglob("*.py")):
    if "njit" in path.read_text():
        print(importlib.import_module(".".join(path.with_suffix("").parts)).__file__)
from dpdlp.device.kernels.vectors import copy
import numpy
copy.function(numpy.ones(1), numpy.ones(1))
"""


def test_compiled_code_imports_from_a_read_only_installation_and_home(tmp_path):
    package = tmp_path / "dpdlp"
    shutil.copytree(Path(dpdlp.__file__).parent, package, ignore=shutil.ignore_patterns("*cache*"))
    # Root ignores modes, so files stand where the folders for caches would be.
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    variables = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    variables["HOME"] = str(tmp_path / "home")
    printed = subprocess.check_output(
        [sys.executable, "-c", IMPORT_ALL], cwd=tmp_path, env=variables, text=True
    )
    assert str(package / "io" / "mps" / "lines.py") in printed


# Root ignores modes, unless it gives that right up.
IS_ROOT_WITH_SETPRIV = os.geteuid() == 0 and shutil.which("setpriv")
AS_A_USER = ["setpriv", "--bounding-set=-dac_override"] if IS_ROOT_WITH_SETPRIV else []
SAMPLE = {
    "__init__.py": "",
    "constants.py": "OFFSET = 1.0\nTABLE = __import__('numpy').zeros(2000)\n",
    "helpers.py": """
from dpdlp.support.jit import jitable

@jitable()
def scaled(x):
    return 2.0 * x
""",
    "main.py": """
import logging
from dpdlp.support.jit import cached_njit
from sample import constants
from sample.constants import TABLE
from sample.helpers import scaled

@cached_njit()
def value(x):
    return scaled(x) + constants.OFFSET + TABLE[1000]

logging.basicConfig(level=logging.INFO)
print(value(10.0))
""",
}


@pytest.fixture
def sample(tmp_path):
    (tmp_path / "sample").mkdir()
    for name, text in SAMPLE.items():
        (tmp_path / "sample" / name).write_text(text)
    return tmp_path / "sample"


def run_sample(sample, *launcher, **variables):
    """The value that a new process prints, and whether its log says that it compiled."""
    inherited = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    variables |= {"HOME": str(sample.parent), "PYTHONPATH": str(Path(dpdlp.__file__).parents[1])}
    command = [*launcher, sys.executable, "-B", "-c", "import sample.main"]
    done = subprocess.run(
        command, cwd=sample.parent, env=inherited | variables, text=True, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    return float(done.stdout), "compiling" in done.stderr


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_cached_code_follows_edits_to_what_it_uses_from_other_files(sample):
    assert [run_sample(sample), run_sample(sample)] == [(21, True), (21, False)]
    edit(sample / "helpers.py", "2.0", "3.0")
    assert run_sample(sample) == (31, True)
    edit(sample / "constants.py", "1.0", "2.0")
    assert run_sample(sample) == (32, True)
    edit(sample / "constants.py", "2000)", "2000); TABLE[1000] = 4")
    assert run_sample(sample) == (36, True)
    assert len(list(sample.rglob("*.nbc"))) == 1


@pytest.mark.slow
def test_damaged_code_is_replaced_and_another_cpus_is_left_alone(sample):
    run_sample(sample)
    (kept,) = sample.rglob("*.nbc")
    kept.write_bytes(kept.read_bytes()[:-9])
    assert run_sample(sample) == (21, True)
    assert run_sample(sample, NUMBA_CPU_NAME="generic") == (21, True)
    assert run_sample(sample, NUMBA_CPU_NAME="generic") == run_sample(sample) == (21, False)


@pytest.mark.slow
@pytest.mark.skipif(os.geteuid() == 0 and not AS_A_USER, reason="root may write to any folder")
def test_a_read_only_installation_is_read_and_the_rest_goes_to_the_users_cache(sample):
    run_sample(sample)
    (sample / "__pycache__").chmod(0o555)
    assert run_sample(sample, *AS_A_USER) == (21, False)
    for compiles in True, False:
        assert run_sample(sample, *AS_A_USER, NUMBA_CPU_NAME="generic") == (21, compiles)
    assert len(list(sample.rglob("*.nbc"))) == 1
