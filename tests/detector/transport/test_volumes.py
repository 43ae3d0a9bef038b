"""Shapes, placements and overlaps, and the way of particles through them."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation
from support import assert_same, config_of, simulate
from transporting import assert_binomial, assert_distributed, ball, box, gun, points, transport, tube

import mcframe
from mcframe.detector.transport.geometry import Geometry
from mcframe.detector.transport.options import Volume, World
from mcframe.errors import ConfigError
from mcframe.physics.helix import CURVATURE, helix

ISOTROPIC = {"cos_theta": [-1, 1], "phi": ["-pi", "pi"]}
TURNED = {"at": [60, -20, 30], "rotate": [0.3, -0.8, 2]}


def cylinder(radius, length, **options):
    return {"shape": "cylinder", "radius": radius, "length": length, "material": "vacuum", "sensitive": True, **options}


def geometry(**volumes):
    return Geometry({name: Volume(**each) for name, each in volumes.items()}, (0, 0, 0), World())


def is_inside(volume, at):
    turn = Rotation.from_euler("xyz", volume.get("rotate", [0, 0, 0]))
    local = turn.inv().apply(at.reshape(-1, 3) - volume.get("at", 0)).reshape(at.shape)
    if volume["shape"] == "box":
        return (np.abs(local) < np.array(volume["size"]) / 2).all(axis=-1)
    radius = np.linalg.norm(local if volume["shape"] == "sphere" else local[..., :2], axis=-1)
    inner = volume["radius"] * ("thickness" in volume)
    outer = volume["radius"] + volume.get("thickness", 0)
    return (inner <= radius) & (radius < outer) & (np.abs(local[..., 2]) < volume.get("length", np.inf) / 2)


@pytest.mark.parametrize("field", [[0, 0, 0], [0.5, -1, 0.7]], ids=["line", "helix"])
@pytest.mark.parametrize(
    "volume",
    [
        box([90, 40, 150], **TURNED),
        tube(30, 25, 120, **TURNED),
        cylinder(50, 90, **TURNED),
        ball(40, thickness=20, **TURNED),
    ],
    ids=lambda volume: volume["shape"],
)
def test_the_path_in_a_solid_is_that_of_fine_steps(volume, field):
    stage = transport({"solid": volume}, field=field, max_turns=1, world={"radius": 1000})
    found = simulate(gun(p=0.03, **ISOTROPIC), stage, events=120)
    tesla = np.linalg.norm(field)
    axis, rate = np.array(field) / (tesla or 1), -CURVATURE * tesla / 0.03
    path = np.arange(0.1, 1000 if tesla else 200, 0.2)
    direction = np.stack([found[f"particles.p{each}"] / 0.03 for each in "xyz"], axis=1)[:, None]
    # The solution of u' = rate u x axis.
    along, sine, cosine = axis * (direction @ axis)[..., None], np.sin(rate * path), np.cos(rate * path)
    at = direction * path[:, None]
    if tesla:
        turning = (direction - along) * sine[:, None] + np.cross(direction, axis) * (1 - cosine)[:, None]
        at = along * path[:, None] + turning / rate
    angle = abs(rate) * np.linalg.norm(direction - along, axis=-1) * path
    expected = 0.2 * (is_inside(volume, at) & (angle < 2 * np.pi)).sum(axis=1)
    rows = np.repeat(np.arange(120), found["solid_hits"])
    assert np.count_nonzero(expected) > 15
    np.testing.assert_allclose(np.bincount(rows, found["hits.path"], 120), expected, atol=0.5)
    assert is_inside(volume, points(found)).all()


def test_a_helix_has_the_radius_and_the_sense_of_the_lorentz_force():
    shift, direction = helix((np.ones(2), 0, 0), (0, 0, 1), np.array([CURVATURE * 2, 0]), np.pi / (CURVATURE * 2))
    np.testing.assert_allclose(np.array(shift)[:, 0], [0, -2 * 1000 / (0.299792458 * 2), 0], atol=1e-9)
    np.testing.assert_allclose(direction[0], [-1, 1])
    stage = transport({"layer": tube(300, 0.3, 2000)}, field=[0, 0, 2])
    found = simulate(gun("mu+", pt=1, eta=0.5, phi=0), stage, events=1)
    radius = 1000 / (0.299792458 * 2)
    half_angle = np.arcsin(300.15 / (2 * radius))
    across = 2 * radius * half_angle
    expected = [300.15 * np.cos(half_angle), -300.15 * np.sin(half_angle), across * np.sinh(0.5)]
    np.testing.assert_allclose(points(found), [expected], atol=1e-5)
    assert found["hits.time"] == pytest.approx(across * found["particles.energy"] / 299.792458, rel=1e-7)


def test_a_dipole_kicks_by_its_field_integral_and_hands_its_field_down():
    magnet = box([2000, 2000, 500], at=[0, 0, 500], field=[0, 1.5, 0])
    volumes = {"magnet": magnet, "within": box([900, 900, 100], at=[0, 0, 400])}
    volumes["shield"] = box([900, 900, 100], at=[0, 0, 600], field=[0, 0, 0])
    found = simulate(gun("mu+", p=2), transport(volumes, escaped="out"), events=1)
    assert found["out.px"] == pytest.approx(-0.299792458 * 1.5 * 0.4, rel=1e-8)
    assert found["hits.volume"].tolist() == [0, 1, 0, 2, 0]


def test_a_disc_takes_its_solid_angle():
    found = simulate(gun(p=1, **ISOTROPIC), transport({"disc": cylinder(60, 1, at=[0, 0, 40.5])}), events=400_000)
    assert_binomial(found["disc_hits"].sum(), 400_000, (1 - 40 / np.hypot(40, 60)) / 2)


def test_copies_are_numbered_along_rows_and_rings():
    repeat = [{"count": 8, "around": "z"}, {"count": 3, "step": [0, 0, 100]}]
    volumes = {"module": box([10, 60, 100], at=[100, 0, -100], repeat=repeat, sensitive=False)}
    volumes["sensor"] = box([1, 60, 100], at=[2, 0, 0], inside="module")
    found = simulate(gun(p=1, **ISOTROPIC), transport(volumes), events=2000)
    x, y, z = points(found).T
    sector = np.round(np.arctan2(y, x) / (np.pi / 4)) % 8
    assert (found["hits.copy"] == sector + 8 * np.floor(z / 100 + 1.5)).all()
    assert len(set(found["hits.copy"])) == 24
    np.testing.assert_allclose(x * np.cos(sector * np.pi / 4) + y * np.sin(sector * np.pi / 4), 102, atol=0.5)


@pytest.mark.parametrize("field", [0, 1])
@pytest.mark.parametrize("theta", [0, "pi"])
def test_a_particle_along_shared_faces_is_in_exactly_one_volume(theta, field):
    repeat = [{"count": 2, "step": [10, 0, 0]}, {"count": 2, "step": [0, 10, 0]}, {"count": 4, "step": [0, 0, 10]}]
    volumes = {"cell": box([10, 10, 10], at=[-5, -5, -15], repeat=repeat), "mother": box([20, 20, 40])}
    found = simulate(gun(p=1, theta=theta), transport(volumes, field=[0, 0, field]), events=20)
    assert (found["cell_hits"] == 2).all()
    assert not found["mother_hits"].any()
    np.testing.assert_allclose(found["hits.path"], 10, atol=1e-6)


@pytest.mark.parametrize(
    "volume",
    [
        tube(50, 1, 400, rotate=[0.2, 0, 0]),
        box([1, 300, 300], **TURNED),
        ball(80, thickness=1),
        cylinder(300, 1, **TURNED),
    ],
    ids=lambda volume: volume["shape"],
)
def test_hits_are_smeared_within_their_layer(volume):
    exact, smeared = (
        points(simulate(gun(p=1, **ISOTROPIC), transport({"layer": volume | more}), events=30_000))
        for more in ({}, {"resolution": [0.01, 0.05]})
    )
    first, second = geometry(layer=volume).placements[0].solid.measured_axes(exact)
    a, b, c = (((smeared - exact) * axis).sum(axis=1) for axis in (first, second, np.cross(first, second)))
    assert_distributed(np.r_[a / 0.01, b / 0.05], stats.norm.cdf)
    assert np.r_[a / 0.01, b / 0.05].std() == pytest.approx(1, rel=0.012)
    assert stats.pearsonr(a, b).pvalue > 1e-3
    assert np.abs(c).max() < 1e-3


@pytest.mark.parametrize("volume", [box([2000, 10, 100]), cylinder(1000, 100)], ids=["box", "cylinder"])
@pytest.mark.parametrize("particle", ["mu-", "gamma"])
def test_a_grazing_particle_gets_across_a_surface(volume, particle):
    source = gun(particle, px="-10^(-3 - event_id / 10)", py=0, pz=1, vertex=[1000, 0, 0])
    found = simulate(source, transport({"a": volume}, steps="s"), events=150)
    assert np.diff(found["s.offsets"]).max() < 8
    assert (found["a_hits"][:70] == (particle == "mu-")).all()


def test_what_follows_the_field_or_soon_stops_is_no_looper():
    stage = transport({"gas": ball(200, "air"), "plane": box([9, 9, 1], at=[0, 0, 900])}, field=[0, 0, 2])
    found = simulate(gun("e-", kinetic_energy="100 * keV", cos_theta=0), stage, events=20)
    np.testing.assert_allclose(found["gas_energy"], 1e-4)
    assert simulate(gun("e-", p=0.001, vertex=[0, 0, 300]), stage, events=1)["plane_hits"] == 1


def test_loopers_end_and_are_counted():
    stage = transport({"plane": box([0.1, 100, 100], at=[0, 60, 0])}, field=[0, 0, 2], max_turns=3.25)
    file = mcframe.run(config_of(gun(pt=0.01, eta=0, phi=0), stage, events=5), "a.h5")
    assert (file["plane_hits"] == 3).all()
    np.testing.assert_allclose(file["escaped_energy"], file["particles.energy"] - file["particles.mass"])
    assert file.results["transport"]["outside"]["loopers"] == 5
    assert "5 of 5 (100%) particles looped" in file.info()["warnings"][0]


@pytest.mark.parametrize(
    ("first", "second", "mothers"),
    [
        (cylinder(39, 78), cylinder(38, 76), [-1, 0]),
        (cylinder(38, 76), cylinder(39, 76), [1, -1]),
        (cylinder(38, 76), tube(38, 1, 76), [-1, -1]),
        (tube(10, 10, 50), box([5, 5, 50], at=[15, 0, 0]), [-1, 0]),
        (tube(10, 10, 50), ball(10), [-1, -1]),
        (ball(10, thickness=1), box([11, 11, 11]), [-1, -1]),
        (ball(10, thickness=1), ball(10), [-1, -1]),
        (box([20, 20, 20]), ball(10), [-1, 0]),
        (ball(10), cylinder(6, 16), [-1, 0]),
        (box([10, 10, 1e-4], rotate=[0.5, 0, 0]), box([10, 10, 1e-4], rotate=[0.5, 0, 0], at=[0, 0, 2e-4]), [-1, -1]),
    ],
)
def test_volumes_may_touch_and_nest(first, second, mothers):
    assert [each.mother for each in geometry(a=first, b=second).placements] == mothers


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (box([10, 10, 10]), box([10, 10, 10], at=[9.999, 9.999, 9.999])),
        (box([100, 100, 1e-3]), box([1e-3, 70, 70], at=[13, 7, 3])),
        (tube(300, 0.3, 2000), box([1000, 1000, 0.01], at=[0, 0, 123])),
        (tube(300, 0.3, 2000), tube(300, 0.3, 2000, at=[1, 0, 0])),
        (tube(1, 99, 100), box([50, 50, 50], at=[3, 2, 0])),
        (cylinder(0.01, 100), cylinder(0.01, 100, rotate=[1, 0, 0])),
        (cylinder(39, 76), cylinder(38, 76.01)),
        (ball(10, thickness=0.01), ball(10, thickness=0.01, at=[3, 4, 5])),
        (ball(10), cylinder(6.01, 16)),
        (ball(1, thickness=20), box([10, 10, 10])),
    ],
)
def test_partial_overlaps_are_refused_by_name(first, second):
    with pytest.raises(ConfigError, match="the volumes 'a' and 'b' overlap partly"):
        geometry(a=first, b=second)


@pytest.mark.parametrize(
    ("volume", "said"),
    [
        (box([9, 9, 9], repeat={"count": 3, "step": [8, 0, 0]}), r"'a' \(copy 0\) and 'a' \(copy 1\) overlap partly"),
        (box([9, 9, 9], repeat={"count": 2, "around": "z"}), "fill the same space"),
        (box([9, 9, 9], repeat={"count": 1e6, "step": [9, 0, 0]}), "over 10,000 copies"),
        (box([9, 9]), "size: three numbers"),
        (box([9, 9, 1e-9]), "size.2: a length must be"),
        (box([9, 9, -1]), "size.2: a length must be"),
        (box([9, 9, 0]), "size: a sensitive volume, or one with a field, cannot have a length of 0"),
        (tube(9, 0, 9, sensitive=False, field=[0, 0, 1]), "thickness: a sensitive volume, or one with a field"),
        (box([9, 9, 0], sensitive=False), "every volume has a length of 0"),
        (box([9, 9, 9], rotate=[90, 0, 0]), "rotate: 90 is more than a full turn"),
        (box([9, 9, 9], radius=1), "a box has no radius"),
        (box([9, 9, 9], inside="b"), "no earlier volume is called 'b'"),
        ({"shape": "tube", "radius": 1, "material": "air"}, "a tube needs thickness and length"),
        (box([9, 9, 9], sensitive=False, resolution=1), "no effect without 'sensitive: true'"),
        (box([9, 9, 9], "silicone"), "material: unknown material.*\n.*Did you mean 'silicon'"),
        (box([9, 9, 9], {"formula": "NaI"}), "needs its density"),
        (box([9, 9, 9], {"formula": "NaI", "density": 3667}), "density: this is 3667 g/cm"),
        (box([9, 9, 9], {"formula": "Si02", "density": 2}), "formula: 'Si02' is no chemical formula"),
    ],
)
def test_mistakes_are_reported_before_the_first_event(volume, said):
    with pytest.raises(ConfigError, match=said):
        mcframe.Pipeline(config_of(gun(p=1), transport({"a": volume})))


@pytest.mark.parametrize(
    "absent", [box([900, 900, 0], "lead"), tube(5, 0, 900, "lead"), ball(5, "lead", thickness=0)], ids=str
)
def test_matter_without_thickness_is_left_out(absent):
    layers = tube(50, 0.3, 900, "silicon", resolution=0.01, repeat={"count": 5, "radius_step": 50})

    def run(volumes):
        stages = gun(pt=1, eta=[-1, 1]), transport(volumes, field=[0, 0, 2]), "{type: fit_tracks, from: hits, into: t}"
        return mcframe.run(config_of(*stages, events=50), in_memory=True)

    found, without = run({"shield": absent | {"sensitive": False}, "layer": layers}), run({"layer": layers})
    labels = ["hits.x", "hits.energy", "hits.copy", "t.px", "t.chi2", "deposited_energy"]
    assert_same(*({label: each[label] for label in labels} for each in (found, without)))
    assert (len(found["t.px"]), set(found["hits.volume"])) == (50, {1})
    legend = found.display(0).legends[0].get_texts()
    assert [text.get_text()[:5] for text in legend].count("layer") == 1
    with pytest.raises(ConfigError, match="'layer' does not fit inside 'shield', which has a length of 0"):
        run({"shield": absent | {"sensitive": False}, "layer": layers | {"inside": "shield"}})
