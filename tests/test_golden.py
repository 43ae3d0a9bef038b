"""Released events and files stay as they are."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from numpy._core._multiarray_umath import __cpu_dispatch__
from support import SCATTER, columns_of, command

import mcframe

HERE = Path(__file__).parent
CONFIG = HERE / "golden" / "config.yaml"


def fingerprint(values):
    """The first and the last event, and a sum that any changed or swapped event alters."""
    values = values.astype(float)
    return [values[0], values[-1], np.sum(np.abs(values) * (1 + np.arange(len(values)) % 7))]


def assert_golden(events):
    expected = json.loads((HERE / "golden" / "values.json").read_text())
    assert list(events) == list(expected)
    assert [name for name in events if fingerprint(events[name]) != pytest.approx(expected[name], rel=1e-9)] == []


def test_events():
    assert_golden(columns_of(CONFIG))


def test_events_without_numpys_vector_instructions():
    environment = {**os.environ, "NPY_DISABLE_CPU_FEATURES": " ".join(__cpu_dispatch__)}
    assert command("run", CONFIG, "-o", "a.h5", env=environment).returncode == 0
    assert_golden(mcframe.open("a.h5"))


def test_a_file_of_format_1_opens_and_its_run_repeats():
    stored = mcframe.open(HERE / "files" / "format_1.h5")
    assert (len(stored), stored.seed, stored.units["reco_energy"]) == (100, 20261220, "GeV")
    assert stored.results["efficiency"]["columns"]["detected"]["passed"] == stored["detected"].sum()
    Path("stored.yaml").write_text(stored.config)
    for again in (columns_of("stored.yaml"), columns_of(SCATTER, events=100)):
        assert list(again) == stored.columns
        for name in stored:
            np.testing.assert_allclose(again[name], stored[name], rtol=1e-9)
