"""The shipped config against its analytic distributions."""

import numpy as np
import pytest
from harness import SAMPLE_SIZE, assert_follows, assert_mean, assert_uncorrelated
from scipy import stats
from support import SCATTER, columns_of

METHODS = {
    "adaptive": {},
    "inversion": {"pipeline.0.method": "inversion"},
    "box": {"pipeline.0.envelope": "box", "pipeline.0.maximum": 3},
}


@pytest.fixture(scope="module", params=METHODS)
def events(request):
    return columns_of(SCATTER, events=SAMPLE_SIZE, set=METHODS[request.param])


def test_angles(events):
    assert_follows(events["cos_theta"], lambda c: (1 + c) ** 2 / 4)
    assert_follows(events["phi"], lambda phi: (phi + np.sin(2 * phi) / 4) / (2 * np.pi))
    assert_mean(events["cos_theta"], 1 / 3)
    assert_mean(np.cos(2 * events["phi"]), 1 / 4)
    assert_uncorrelated(events["cos_theta"], np.cos(2 * events["phi"]))


def test_smearing(events):
    assert_follows(events["reco_theta"] - np.arccos(events["cos_theta"]), stats.norm(0, 0.01).cdf)
    assert_follows((events["reco_phi"] - events["phi"] + np.pi) % (2 * np.pi) - np.pi, stats.norm(0, 0.02).cdf)
    assert 0 <= events["reco_phi"].min() < events["reco_phi"].max() < 2 * np.pi
    assert_follows(events["reco_energy"], stats.norm(45.6, np.sqrt(0.1**2 * 45.6 + 0.456**2)).cdf)


def test_efficiency(events):
    inside = np.abs(events["cos_theta"]) < 0.95
    assert_mean(events["detected"][inside], 0.95)
    assert not events["detected"][~inside].any()
