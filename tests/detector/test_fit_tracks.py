"""Track fits against Gluckstern's formula, least squares, and the pulls that right errors imply."""

import numpy as np
import pytest
from harness import p_value
from scipy import stats
from support import assert_same, config_of, simulate

import mcframe
from mcframe import ConfigError, Pipeline

FIT = {"type": "fit_tracks", "from": "hits"}
PIONS = {"type": "gun", "particle": {"pi+": 1, "pi-": 1}, "pt": [0.5, 5], "eta": [-1, 1], "vertex": [0, 0, 30]}
FORWARD = {"type": "gun", "particle": {"mu+": 1, "mu-": 1}, "p": [0.7, 10], "theta": [0.1, 0.2]}
PULLS = {
    "q_over_p": "q_over_p - truth.charge / truth.p",
    "pt": "pt - truth.pt",
    "theta": "theta - truth.theta",
    "phi": "sin(phi - truth.phi)",
    "d0": "d0",
    "z0": "z0 - truth.vz",
}
DEFINE = {
    "type": "define",
    "collection": "tracks",
    "columns": {f"{name}_pull": f"({error}) / {name}_error" for name, error in PULLS.items()},
}


def transport(volumes, **options):
    return {"type": "transport", "from": "particles", "volumes": volumes, **options}


def planes(z, count, step, material="silicon", resolution=0.05):
    layer = {"shape": "box", "size": [6000, 6000, 0.3], "at": [0, 0, z], "material": material, "sensitive": True}
    return layer | {"repeat": {"count": count, "step": [0, 0, step]}, "resolution": resolution}


def barrel(material="silicon", volumes=None, **options):
    layer = {"shape": "tube", "radius": 50, "thickness": 0.3, "length": 3000, "material": material, "sensitive": True}
    layer |= {"repeat": {"count": 8, "radius_step": 50}, "resolution": [0.01, 0.05]}
    return transport({"layer": layer, **(volumes or {})}, field=[0, 0, 2], **options)


def dipole(front=3, back=3):
    magnet = {"shape": "box", "size": [3000, 3000, 1000], "at": [0, 0, 1700], "material": "vacuum", "field": [0, 1, 0]}
    magnet |= {"rotate": [0, 0.1, 0]}
    return transport({"a": planes(500, front, 200), "magnet": magnet, "b": planes(2600, back, 200)}, straggling=False)


def assert_standard(pulls):
    """Within four standard errors, which is 2% in the width for 20,000."""
    assert abs(pulls.mean()) < 4 / np.sqrt(len(pulls))
    assert abs(pulls.std() - 1) < 4 / np.sqrt(2 * len(pulls))


PIPE = {"pipe": {"shape": "tube", "radius": 20, "thickness": 1, "length": 3000, "material": "aluminium"}}
STRIPS = planes(500, 4, 200, resolution=[0.02, 30])
CROSSED = {"x": STRIPS, "y": STRIPS | {"at": [0, 0, 502], "rotate": [0, 0, np.pi / 2]}}
OUTER_STRIPS = {"shape": "tube", "radius": 500, "thickness": 0.3, "length": 3000, "material": "silicon"}
OUTER_STRIPS |= {"repeat": {"count": 4, "radius_step": 20}, "sensitive": True, "resolution": [0.03, 30]}


@pytest.mark.parametrize(
    ("gun", "apparatus", "events"),
    [
        (PIONS, barrel("vacuum"), 20_000),
        (PIONS | {"pt": [1, 5]}, barrel(), 20_000),
        (PIONS, barrel(volumes=PIPE, world="air", straggling=False), 10_000),
        (FORWARD, dipole(), 20_000),
        (FORWARD, dipole(2, 1), 10_000),
        (FORWARD | {"p": [0.5, 0.7]}, dipole(), 5000),
        (FORWARD, transport(CROSSED, field=[0, 1, 0], straggling=False), 5000),
        (PIONS, barrel(volumes={"strips": OUTER_STRIPS}, straggling=False), 5000),
    ],
    ids=["vacuum", "silicon", "passive matter", "dipole", "three planes", "soft", "crossed strips", "barrel strips"],
)
def test_pulls_are_standard_and_chi_square_has_its_distribution(gun, apparatus, events):
    data = simulate(gun, apparatus, FIT, DEFINE, events=events, output={"columns": ["tracks"]})
    assert len(data["tracks.chi2"]) == events
    for name in PULLS:
        assert_standard(data[f"tracks.{name}_pull"])
    assert p_value(stats.chi2.cdf(data["tracks.chi2"], data["tracks.ndf"])) > 1e-4


def test_the_resolution_is_glucksterns():
    count, length, sigma, tesla = 6, 1000, 0.1, 1.5
    volumes = {"plane": planes(100, count, length / (count - 1), "vacuum", sigma)}
    gun = {"type": "gun", "particle": "mu-", "p": 50}
    data = simulate(gun, transport(volumes, field=[0, tesla, 0]), FIT, events=4e4, output={"columns": ["tracks"]})
    curvature = sigma / length**2 * np.sqrt(720 * (count - 1) ** 3 / ((count - 2) * count * (count + 1) * (count + 2)))
    expected = curvature / (0.299792458e-3 * tesla)
    assert np.allclose(data["tracks.q_over_p_error"], expected, rtol=1e-3)
    assert_standard((data["tracks.q_over_p"] + 1 / 50) / expected)


def test_a_line_is_that_of_least_squares():
    volumes = {"plane": planes(100, 4, 100, "vacuum", 0.5), "trigger": planes(900, 1, 1, "vacuum", None)}
    stages = {"type": "gun", "particle": "mu-", "p": 3, "theta": 0.001}, transport(volumes)
    result = Pipeline(config_of(*stages, FIT | {"p": 7}, events=20)).run()
    z, x, y = (result[f"hits.{name}"].reshape(-1, 5)[:, :4].T for name in "zxy")
    (slopes, _), residuals, *_ = np.polyfit(z[:, 0], np.hstack([x, y]), 1, full=True)
    fitted = np.r_[result["tracks.px"], result["tracks.py"]] / np.tile(result["tracks.pz"], 2)
    assert fitted == pytest.approx(slopes, abs=2e-6)
    assert result["tracks.chi2"] == pytest.approx(residuals.reshape(2, -1).sum(0) / 0.25, rel=1e-3)
    assert result["tracks.theta_error"] == pytest.approx(0.5 / np.sqrt(50_000), rel=1e-3)
    assert (set(result["tracks.ndf"]), set(result["tracks.p"].round(9))) == ({4}, {7})
    assert not result.info()["warnings"]
    assert "the true one" in Pipeline(config_of(*stages, FIT, events=1)).run().info()["warnings"][0]


def test_the_true_positions_only_guide_the_fit():
    moved = {"type": "collect", "from": "hits", "into": "moved", "fields": {"x": "x + 3"}}
    again = FIT | {"from": "moved", "into": "again", "reference": [3, 0, 0]}
    data = simulate(FORWARD, transport(CROSSED), FIT, moved, again, events=200)
    assert data["again.vx"] == pytest.approx(data["tracks.vx"] + 3, abs=2e-3)
    assert data["again.chi2"] == pytest.approx(data["tracks.chi2"], rel=0.01)


def test_a_line_has_scattering_in_its_errors():
    data = simulate(FORWARD, transport({"plane": planes(500, 5, 200)}, world="air"), FIT, DEFINE, events=10_000)
    for name in ("theta", "phi", "d0", "z0"):
        assert_standard(data[f"tracks.{name}_pull"])


def test_a_displaced_track_is_unbiased_unless_it_is_constrained():
    gun = PIONS | {"vertex": [3, 0, 0], "phi": "pi / 2", "pt": 5}
    fits = [FIT, FIT | {"into": "held", "vertex_constraint": 0.001}]
    fits.append(fits[1] | {"into": "known", "reference": ["truth.vx", 0, 0]})
    data = simulate(gun, barrel("vacuum"), *fits, events=5000)
    assert_standard((data["tracks.d0"] + 3) / data["tracks.d0_error"])
    assert data["held.chi2"].min() > 1000
    assert p_value(stats.chi2.cdf(data["known.chi2"], 13)) > 1e-4
    assert (data["known.p_error"] < 0.8 * data["tracks.p_error"]).all()


def test_loopers_give_tracks():
    data = simulate(PIONS | {"pt": [0.06, 0.2]}, barrel(max_turns=2), FIT, DEFINE, events=500)
    assert len(data["tracks.chi2"]) == 500
    assert np.median(np.abs(data["tracks.q_over_p_pull"])) == pytest.approx(0.6745, rel=0.2)


def test_a_hypothesis_gives_the_mass_and_the_code():
    data = simulate(PIONS | {"count": 3}, barrel(), FIT | {"particle": "K-"}, events=10)
    assert data["tracks.mass"] == pytest.approx(0.493677)
    assert (data["tracks.pid"] == 321 * data["particles.charge"]).all()
    assert (data["tracks.truth"] == data["particles.index"]).all()


def test_selected_and_sorted_hits_give_the_fit_of_those_hits():
    chosen = {"type": "collect", "from": "hits", "into": "outer", "where": "copy > 2", "sort": "energy"}
    first, second = (
        simulate(PIONS | {"count": 3}, barrel(), chosen, FIT | options, events=50, output={"columns": ["tracks"]})
        for options in ({"from": "outer"}, {"where": "copy > 2"})
    )
    assert_same(first, second)
    assert set(first["tracks.hit_count"]) == {5}


def test_a_layer_without_hits_still_scatters():
    data = simulate(PIONS | {"pt": [0.5, 1]}, barrel(), FIT | {"where": "copy != 2 and copy != 5"}, DEFINE, events=5000)
    assert_standard(data["tracks.theta_pull"])
    assert p_value(stats.chi2.cdf(data["tracks.chi2"], 7)) > 1e-4


def test_too_few_hits_and_no_hits_give_no_track():
    photon = {"type": "gun", "particle": "gamma", "energy": 1e-3, "isotropic": True}
    assert not len(simulate(photon, barrel(), FIT, events=100)["tracks.chi2"])
    result = Pipeline(config_of(PIONS, barrel(), FIT | {"where": "copy < 2"}, events=100)).run()
    assert (result.results["fit_tracks"]["too_few_hits"], len(result["tracks.chi2"])) == (100, 0)


@pytest.mark.parametrize(("options", "agrees"), [({}, True), ({"particle": "proton"}, False)])
def test_the_report_sees_wrong_errors(options, agrees):
    report = Pipeline(config_of(PIONS | {"pt": [0.5, 1]}, barrel(), FIT | options, events=3000)).run().report()
    assert [each.p > 1e-4 for each in report.verdicts["fit_tracks"]] == [agrees] * 2


def test_hits_that_have_no_one_apparatus_are_refused():
    second = transport({"plane": planes(100, 3, 10)}, into="more")
    merged = {"type": "collect", "from": ["hits", "more"], "into": "both"}
    for source in ("particles", "both"):
        with pytest.raises(ConfigError, match="does not hold the hits of a transport stage"):
            simulate(PIONS, barrel(), second, merged, FIT | {"from": source})


def test_lost_particles_are_named():
    with pytest.raises(mcframe.McframeError, match="Keep the particles"):
        simulate(PIONS, barrel(), {"type": "select", "collection": "particles", "where": "pt > 2"}, FIT, events=20)


def test_tracks_of_merged_particles_keep_their_own_truth_and_weight():
    guns = [PIONS | {"into": name, "name": name, "pt": pt} for name, pt in (("soft", 1), ("hard", 4))]
    weights = [
        {"type": "define", "name": f"{name}_weight", "collection": name, "columns": {"weight": weight}}
        for name, weight in (("soft", 2), ("hard", 5))
    ]
    merge = {"type": "collect", "from": ["soft", "hard"], "into": "particles"}
    counted = "{type: histogram, name: spectrum, collection: tracks, of: pt, edges: [0.8, 1.2, 3.2, 4.8]}"
    result = mcframe.run(config_of(*guns, *weights, merge, barrel("vacuum"), FIT, DEFINE, counted, events=500), "a.h5")
    assert result["tracks.weight"].tolist() == [2, 5] * 500
    assert result.results["spectrum"]["counts"].tolist() == [1000, 0, 2500]
    assert stats.kstest(result["tracks.q_over_p_pull"], "norm").pvalue > 1e-3
