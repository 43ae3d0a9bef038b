"""The statistical checks that all tests share. Each also shows that a target that is 1% wrong would fail."""

import numpy as np
from scipy import stats

SAMPLE_SIZE = 2_000_000
SIGNIFICANCE = 1e-4
BINS = 100


def p_value(u):
    """That numbers are uniform: the least of the KS, chi-square and mean tests, corrected for being three."""
    u = np.sort(u)
    size = len(u)
    distance = np.abs(u - (np.arange(size) + 0.5) / size).max() + 0.5 / size
    counts = np.diff(np.searchsorted(u, np.r_[-np.inf, np.arange(1, BINS) / BINS, np.inf]))
    mean_pull = (u.mean() - 0.5) * np.sqrt(12 * size)
    each = (
        stats.kstwobign.sf(distance * np.sqrt(size)),
        stats.chisquare(counts).pvalue,
        2 * stats.norm.sf(abs(mean_pull)),
    )
    return min(1.0, 3 * min(each))


def assert_follows(sample, cdf):
    u = cdf(np.asarray(sample))
    assert np.isfinite(u).all()
    assert p_value(u) > SIGNIFICANCE, "the sample does not follow the distribution"
    # The target with its density tilted from 1% too high at one end to 1% too low at the other.
    assert p_value(u + 0.01 * u * (1 - u)) < SIGNIFICANCE, "the sample is too small to show a 1% error"


def assert_mean(values, expected):
    values = np.asarray(values, float)
    error = values.std() / np.sqrt(len(values))
    limit = stats.norm.isf(SIGNIFICANCE / 2) * error
    assert abs(values.mean() - expected) < limit, f"{values.mean()} +- {error} is not {expected}"
    assert limit < 0.01 * abs(expected), "the sample is too small to show a 1% error"


def assert_uncorrelated(first, second):
    limit = stats.norm.isf(SIGNIFICANCE / 2) / np.sqrt(len(first))
    assert abs(np.corrcoef(first, second)[0, 1]) < limit
    assert limit < 0.01, "the sample is too small to show a correlation of 1%"
