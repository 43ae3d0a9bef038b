import numpy as np
import pytest
from harness import SAMPLE_SIZE, assert_follows, assert_mean, assert_uncorrelated
from scipy import stats

NORMAL = np.random.default_rng(1).normal(size=SAMPLE_SIZE)


def test_the_right_target_passes():
    assert_follows(NORMAL, stats.norm.cdf)


@pytest.mark.parametrize("wrong", [stats.norm(0, 1.01), stats.norm(0, 0.99), stats.norm(0.01, 1), stats.t(30)])
def test_a_slightly_wrong_target_fails(wrong):
    with pytest.raises(AssertionError, match="does not follow"):
        assert_follows(NORMAL, wrong.cdf)


def test_a_wrong_mean_or_a_correlation_fails():
    with pytest.raises(AssertionError, match="is not"):
        assert_mean(NORMAL**2, 1.01)
    with pytest.raises(AssertionError):
        assert_uncorrelated(NORMAL, NORMAL[::-1] + 0.01 * NORMAL)


def test_a_small_sample_is_refused():
    with pytest.raises(AssertionError, match="too small"):
        assert_follows(NORMAL[:10_000], stats.norm.cdf)
    with pytest.raises(AssertionError, match="too small"):
        assert_mean(NORMAL[:10_000] ** 2, 1)
