"""Checkpoints of release c8572ad go on exactly as that release went on from them.

The sample has one for every method, each taken between two checks and two restarts, and one in a
leap. `continuations.json` holds each one's options, and the checks that followed it.
"""

import json
import zipfile
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import dpdlp
from dpdlp.algorithm.saved_keys import RECORD_KEYS, RETIRED_KEYS
from dpdlp.control.options import METHODS

SAMPLE = Path(__file__).parents[1] / "released" / "c8572ad-checkpoints.zip"
CASES = json.loads(zipfile.Path(SAMPLE, "continuations.json").read_text())


@pytest.mark.parametrize("name", sorted({*METHODS, *CASES}))
def test_a_released_checkpoint_resumes_exactly(name, tmp_path, caplog):
    with zipfile.ZipFile(SAMPLE) as archive:
        archive.extractall(tmp_path)
    caplog.set_level("INFO", "dpdlp")
    case, manifest = CASES[name], tmp_path / name / "dpdlp-checkpoint.json"
    keys = scalar_keys(manifest)
    options = case["options"] | {"iteration_limit": case["checks"][-1][0]}
    result = dpdlp.solve(None, tmp_path / case["problem"], checkpoint=tmp_path / name, **options)
    assert "resuming" in caplog.text and "warm start" not in caplog.text
    checks = [
        [h.iterations, h.restarts, h.primal_weight, h.primal_residual, h.objective]
        for h in result.history[1:]
    ]
    # Another processor may round otherwise, and the default method's steps are in single precision.
    is_single = "method" not in options or options["method"] == "auto"
    np.testing.assert_allclose(checks, case["checks"], rtol=2e-3 if is_single else 1e-5)
    assert keys and keys - RETIRED_KEYS <= scalar_keys(manifest)


def scalar_keys(manifest):
    found = set()

    def note(record):
        found.update(record.get("scalars", ()))
        return record

    json.loads(manifest.read_text(), object_hook=note)
    return found


@pytest.mark.parametrize("record", RECORD_KEYS, ids=lambda record: record.__name__)
def test_every_field_has_a_key(record):
    saved = [entry.rpartition("=")[2] for entry in RECORD_KEYS[record].split()]
    assert sorted(saved) == sorted(field.name for field in fields(record))
