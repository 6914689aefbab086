import os
import shutil
import subprocess
import sys
from pathlib import Path

import dpdlp

IMPORT_ALL = """
import importlib, pathlib, dpdlp
for path in sorted(pathlib.Path("dpdlp").rglob("*.py")):
    if "njit" in path.read_text():
        print(importlib.import_module(".".join(path.with_suffix("").parts)).__file__)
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
