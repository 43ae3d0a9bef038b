"""Plots against data that come as counts in bins."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import config_of, invoke
from test_comparisons import TAIL, points, steps

import mcframe

CHANNELS = np.arange(1024)
COUNTS = CHANNELS % 7 + CHANNELS // 100


def spe(calibration="10 0.5 0"):
    lines = ["$SPEC_ID:", "bench", "$DATA:", "0 1023", *map(str, COUNTS), "$MCA_CAL:", "3", f"{calibration} keV", ""]
    Path("a.spe").write_text("\r\n".join(lines))
    return "a.spe"


@pytest.fixture
def sim():
    energy = "{type: generate, density: energy, variables: {energy: [0, 600 * keV]}}"
    more = "{type: define, columns: {weight: 1 + energy / MeV, deposit: {from: energy, unit: GeV}}}"
    return mcframe.run(config_of(energy, more, events=20_000), "sim.h5")


def test_whole_channels_within_the_range_are_joined(sim):
    axes, strip = sim.plot("energy / keV", data=spe(), range=(59.9, 310.8), bins=50, weight="3 * weight").axes
    edges, seen = np.arange(60, 311, 5), COUNTS[100:600].reshape(50, 10).sum(axis=1)
    expected = np.histogram(sim["energy"] * 1e6, edges, weights=3 * sim["weight"])[0]
    assert steps(axes)["sim"].edges == pytest.approx(edges)
    assert steps(axes)["sim"].values == pytest.approx(expected)
    title = axes.get_title("right")
    garwood = [seen, stats.chi2.ppf(TAIL, 2 * seen) / 2, stats.chi2.isf(TAIL, 2 * seen + 2) / 2]
    assert points(axes) == pytest.approx(np.array(garwood))
    assert points(strip)[0] == pytest.approx(seen / expected)
    assert f"{COUNTS.sum():,} events, {COUNTS[:100].sum():,} below, {COUNTS[600:].sum():,} above" in title


def test_a_curved_calibration_is_drawn_per_unit_with_labels_and_a_cut(sim):
    options = {"where": "event_id % 2 == 0", "by": "energy > 200 * keV", "stack": True, "normalise": True}
    axes, strip = sim.plot("energy / keV", data=spe("10 0.4 1e-4"), bins=16, **options).axes
    edges, seen = np.polyval([1e-4, 0.4, 10], np.arange(0, 1025, 64)), COUNTS.reshape(16, 64).sum(axis=1)
    expected = np.histogram(sim["energy"][::2] * 1e6, edges, weights=sim["weight"][::2], density=True)[0]
    assert points(axes)[0] == pytest.approx(seen / seen.sum() / np.diff(edges))
    assert points(strip)[0] == pytest.approx(points(axes)[0] / expected)


def test_a_table_of_counts_and_a_second_simulation(sim):
    Path("a.csv").write_text("low;high;counts\n0;200;4\n200;400;0\n400;600;9\n")
    other = mcframe.run(config_of("{type: define, columns: {energy: 300 * keV}}", events=5), "other.h5")
    axes, _ = sim.plot("energy / keV", data="a.csv", others=other).axes
    assert (points(axes)[0].tolist(), steps(axes)["other"].values.tolist()) == ([4, 0, 9], [0, 5, 0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["deposit"], "a.spe is in keV, but the quantity is in GeV"),
        ([], "holds the counts of a single quantity"),
        (["energy", "weight"], "holds the counts of a single quantity"),
        (["energy vs weight"], "cannot be compared with this plot"),
        (["energy", "--efficiency", "weight > 1"], "cannot be compared with this plot"),
        (["energy", "--range", "600", "700"], "no bin of a.spe lies within the range"),
    ],
)
def test_what_cannot_be_compared(sim, arguments, message):
    done = invoke("plot", "sim.h5", *arguments, "--data", spe())
    assert (done.exit_code, message in done.stderr) == (2, True), done.stderr


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("low,high,counts\n0,1,2.5\n", "does not hold whole counts"),
        ("low,high,counts\n0,1,-2\n", "does not hold whole counts"),
        ("low,high,density\n0,1,2\n", "does not hold whole counts"),
        ("energy,time\n1,2\n3,4\n", "first run a read stage"),
    ],
)
def test_files_that_hold_no_counts(sim, table, message):
    Path("a.csv").write_text(table)
    with pytest.raises(mcframe.ConfigError, match=message):
        sim.plot("energy", data="a.csv")


def test_a_rate_and_another_unit_are_warned_of(caplog):
    rate = "{type: isotope, nuclide: Cs-137, activity: 1 * kBq}"
    result = mcframe.run(config_of(rate, events=100), in_memory=True)
    result.plot("particles.energy / keV", data=spe("10 1 0"), weight="300 * weight")
    assert not caplog.text
    result.plot("particles.energy / MeV", data="a.spe")
    assert "is in counts per second" in caplog.text
    assert "no simulated value lies in the bins of a.spe" in caplog.text
