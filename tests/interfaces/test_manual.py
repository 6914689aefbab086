import re
from pathlib import Path

import pytest

MANUAL = (Path(__file__).parents[2] / "docs" / "interfaces.md").read_text()
# Each section maximises 3x + y with x + y <= 4.
PRINTED = {
    "SciPy": [4, 0, 0, -3],
    "CVXPY": [4, 0, 3],
    "PuLP": [4, 2],
    "Pyomo": [4, 3],
    "linopy": [4, 3],
}


@pytest.mark.parametrize("tool", PRINTED)
def test_the_manuals_code_runs(tool, capsys):
    exec(re.search(f"## {tool}\n\n```python\n(.*?)```", MANUAL, re.DOTALL)[1], {})
    numbers = re.sub(r"[][]", " ", capsys.readouterr().out).split()
    assert list(map(float, numbers)) == pytest.approx(PRINTED[tool], abs=1e-6)
