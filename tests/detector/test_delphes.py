"""Cards, against what Delphes itself gives for the same card and events."""

import gzip
import json
import shutil
import subprocess
import sys
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
from support import ROOT, arrays_of, assert_same, invoke

import mcframe
from mcframe.core import memory
from mcframe.detector.delphes.formulas import translate
from mcframe.formula.expression import Expression
from mcframe.io.tcl import Value
from mcframe.io.tcl.values import Place

FILES = ROOT / "tests" / "files" / "collider"
CARD, EVENTS = FILES / "card.tcl", FILES / "events.hepmc.gz"
SMALL = """set ExecutionPath {Field Lose Writer}
module ParticlePropagator Field {set Bz 2}
module Efficiency Lose {set InputArray Field/stableParticles
  set EfficiencyFormula 0.5
}
module TreeWriter Writer {add Branch Lose/stableParticles Track Track}
"""


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    path = tmp_path_factory.mktemp("delphes") / "a.root"
    done = invoke("delphes", CARD, path, EVENTS)
    assert done.exit_code == 0, done.output
    with uproot.open(path) as file:
        yield file["Delphes"], done.output


def test_every_module_gives_the_objects_of_delphes(written):
    tree, found = written[0], {}
    expected = json.loads((FILES / "delphes.json").read_text())
    for name in expected:
        values = tree[name].array()
        values = values.fE if "P4" in name else values
        found[name] = values.tolist() if "_size" in name else np.abs(ak.to_numpy(ak.ravel(values)).astype(float)).sum()
    assert {name: value for name, value in found.items() if value != pytest.approx(expected[name], 2e-5, 0)} == {}


def test_the_tree_is_laid_out_as_that_of_delphes(written):
    tree, said = written
    assert tree["Jet/Jet.PT"].typename == "float[]"
    assert tree["Jet"].array().tolist() == tree["Jet_size"].array().tolist()
    assert str(tree["WideJet.Tau[5]"].array().type) == "8 * var * 5 * float32"
    assert tree["Event.Weight"].array().tolist() == tree["Weight.Weight"].array().tolist() == [[1]] * 8
    pid, place = tree["Particle.PID"].array(), ak.values_astype(tree["Electron.Particle"].array().ref, int) - 1
    assert ak.all(tree["Particle.fUniqueID"].array()[place] == place + 1)
    assert ak.ravel(pid[place]).tolist() == ak.ravel(-11 * tree["Electron.Charge"].array()).tolist() != []
    first = tree["Particle.D1"].array()[pid == 111]
    assert ak.all(pid[tree["Particle.M1"].array()[first]] == 111)
    for absent in ("Jet.FlavorAlgo", "GenJet.BTag"):
        assert absent not in tree
        assert absent.partition(".")[2] in said


def test_forked_workers_give_the_same_tree(written):
    Path("events.hepmc").write_bytes(gzip.decompress(EVENTS.read_bytes()))
    code = f"""
import os, sys
from mcframe.cli.main import main
from mcframe.io.readers import base
from mcframe.runner import pipeline
base.PIECE_BYTES, pipeline._FEWEST_BYTES_FOR_PROCESSES = 1 << 12, 1000
os.register_at_fork(after_in_parent=lambda: print("forked"))
sys.argv[1:] = ["delphes", {str(CARD)!r}, "a.root", "events.hepmc", "--workers", "2", "--quiet"]
main()
"""
    done = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True)
    assert done.stdout.split() == ["forked"] * 2
    with uproot.open("a.root") as file:
        leaves = [each.name for each in written[0].itervalues(recursive=True) if not each.branches]
        assert len(leaves) > 100
        assert [
            name for name in leaves if file["Delphes"][name].array().tolist() != written[0][name].array().tolist()
        ] == []


def test_the_command_the_stage_and_the_converted_config_agree_however_they_run(monkeypatch):
    noisy = CARD.read_text().replace("e-8 * energy", "e-1 * energy").replace("2e-8", "0.05").replace("false", "true")
    Path("card.tcl").write_text(noisy.replace("5 {pt > 25}", "5 0.5"))
    assert invoke("delphes", "card.tcl", "command.h5", EVENTS).exit_code == 0
    whole = mcframe.open("command.h5")
    assert "particles" not in whole.collections
    assert whole.results["delphes"]["columns"]["Jet.pt"] == {"not_finite": 0}
    assert "columns" not in whole.results["delphes.card.Delphes_stableParticles"]
    assert invoke("convert", "card.tcl", "-o", "flat.yaml").exit_code == 0
    flat = mcframe.run("flat.yaml", input=EVENTS)
    assert set(flat.collections) == set(whole.collections)
    assert_same(whole, flat, ["Jet.pt", "Tower.eta", "Track.pt", "Neutral.energy", "MissingET.pt", "WideJet.tau2"])
    assert whole["Jet.b_tag"].tolist() == flat["Jet.b_tag"].tolist()

    monkeypatch.setattr(memory, "MOST_PARTICLES", 1000)
    stages = [mcframe.Read(path=EVENTS), mcframe.Delphes(card=Path("card.tcl"))]
    shard = mcframe.run(stages, "part.h5", seed=7, shard=(1, 2), workers=2)
    later = {name: values for name, values in arrays_of(shard).items() if not name.startswith("particles.")}
    for name, values in later.items():
        if not name.endswith(".offsets") and len(values):
            assert whole[name][-len(values) :].tobytes() == values.tobytes(), name
    assert any("RandomSeed has no effect" in warning for warning in shard.info()["warnings"])


def test_the_cards_seed_and_limits():
    Path("card.tcl").write_text(f"set RandomSeed 3\nset SkipEvents 2\nset MaxEvents 3\n{SMALL}")
    runs = []
    for name, more in {"a.h5": (), "b.h5": ("--seed", 3), "c.h5": ("--seed", 4)}.items():
        assert invoke("delphes", "card.tcl", name, EVENTS, *more).exit_code == 0
        runs.append(mcframe.open(name))
    assert runs[0]["event_id"].tolist() == [2, 3, 4]
    assert runs[0]["Track.pt"].tolist() == runs[1]["Track.pt"].tolist() != runs[2]["Track.pt"].tolist()


def test_final_particles_that_delphes_does_not_know_are_unseen():
    seen = [22, -211, 18, 39, 52, 100443, 1000022, -1000024, 2000015, 4000011]
    unseen = [42, 57, 999999, 1000045, 1000993, 4900111, 5000039, 9000005, 9900012, 1000010020]
    lines = [f"P {place} 1 {code} 10 0 0 10 0 1" for place, code in enumerate(seen + unseen, 2)]
    head = ["HepMC::Asciiv3-START_EVENT_LISTING", f"E 0 1 {len(lines) + 1}", "U GEV MM", "P 1 0 2212 0 0 1 2 1 4"]
    Path("new.hepmc").write_text("\n".join([*head, *lines, "HepMC::Asciiv3-END_EVENT_LISTING\n"]))
    Path("card.tcl").write_text(SMALL.replace("0.5", "1"))
    done = invoke("delphes", "card.tcl", "a.h5", "new.hepmc")
    tracks = mcframe.open("a.h5")
    assert tracks["Track.pid"].tolist() == seen
    assert tracks["Track.charge"].tolist() == [0, -1, 0, 0, 0, 0, 0, -1, -1, -1]
    assert " ".join(done.output.split()).count("Delphes does not know") == len(unseen)


def test_partons_and_weights_of_lhe_come_out_as_from_delphes():
    final = "".join(f"{code} 1 0 0 0 0 10 0 0 10 0 0 9\n" for code in (2, -1, 11))
    weights = "<rwgt>\n<wgt id='a'>3</wgt>\n<wgt id='b'>4</wgt>\n</rwgt>\n"
    events = f"<event>\n3 1 2 10 0.1 0.1\n{final}{weights}</event>\n" * 2
    start = '<LesHouchesEvents version="3.0">\n<init>\n2212 2212 100 100 0 0 0 0 4 1\n2 0.1 2 1\n</init>\n'
    Path("a.lhe").write_text(f"{start}{events}</LesHouchesEvents>\n")
    Path("card.tcl").write_text(SMALL.replace("0.5", "1"))
    assert invoke("delphes", "card.tcl", "a.root", "a.lhe").exit_code == 0
    with uproot.open("a.root") as file:
        found = [file["Delphes"][name].array().tolist() for name in ("Event.Number", "Event.Weight", "Weight.Weight")]
        assert found == [[[1], [2]], [[2], [2]], [[3, 4], [3, 4]]]
        assert file["Delphes"]["Track.PhiOuter"].array().to_numpy().astype(bool).tolist() == [[False, False, True]] * 2


@pytest.mark.parametrize(
    ("old", "new", "code", "words"),
    [
        ("Efficiency Lose", "PileUpMerger Lose", 2, ["card.tcl:3", "PileUpMerger"]),
        ("Field Lose", "Lose Field", 2, ["card.tcl:3", "Field/stableParticles"]),
        ("Field Lose", "Field Loose", 2, ["card.tcl:1", "Did you mean 'Lose'"]),
        ("0.5", "{ptt > 1}", 2, ["card.tcl:4", "Did you mean 'pt'"]),
        ("0.5", "{(pt > 1}", 2, ["card.tcl:4"]),
        ("Bz 2", "Radius -1", 2, ["card.tcl:2", "in Field", "above 0"]),
        ("Bz 2", "Bz strong", 2, ["card.tcl:2", "not a number"]),
        ("Bz 2", "Radiu 2", 0, ["card.tcl:2", "Radiu is ignored", "'Radius'"]),
        ("Track Track", "Track Track; add Branch Field/muons Rho Rho", 0, ["Rho, of class Rho, is not written"]),
        ("Track Track", "Track", 2, ["card.tcl:6", "incomplete"]),
    ],
)
def test_mistakes_name_their_line(old, new, code, words):
    Path("card.tcl").write_text(SMALL.replace(old, new))
    done = invoke("delphes", "card.tcl", "a.root", EVENTS)
    assert (done.exit_code, [word for word in words if word not in done.output]) == (code, [])
    assert Path("a.root").exists() == (code == 0)


def test_no_file_is_lost():
    Path("card.tcl").write_text(SMALL)
    shutil.copy(EVENTS, "events.root")
    assert "already exists" in invoke("delphes", "card.tcl", "events.root", EVENTS).output
    assert "also an input" in invoke("delphes", "card.tcl", "events.root", "events.root", "--force").output
    assert "also an input" in invoke("convert", "card.tcl", "-o", "card.tcl", "--force").output
    assert "CARD OUTPUT INPUT" in invoke("delphes", "card.tcl", EVENTS, "events.root").output
    assert Path("events.root").read_bytes() == EVENTS.read_bytes()


@pytest.mark.parametrize(
    ("text", "value", "surprises"),
    [
        ("1 < pt < 2", 1, 1),
        ("pt > 1 == pt > 2", 1, 0),
        ("1/2 + 7/2*pt", 9, 1),
        ("-7/2", -3, 1),
        ("(pt > 1) * 3 / 2", 1, 1),
        ("pt * 1/2 + 1.0/2 + 1/2.", 2.5, 0),
        ("pt / -4 / 2 + 8/2^2 + 2^3/16", 2.125, 0),
        ("sqrt(4) / 4 + abs(-pt) \\\n * TMath::Power(2, -1)", 2, 0),
        ("pt > 2 ? 5 : 1e-1", 5, 0),
    ],
)
def test_formulas_follow_c_plus_plus(text, value, surprises):
    found = translate(Value(text, Place("card.tcl", 1)), {"pt": "pt"})
    assert Expression(found.text).bind({"pt": 3}).constant == value
    assert len(found.surprises) == surprises


@pytest.mark.parametrize("name", ["cms", "atlas"])
def test_the_whole_detectors_measure_the_energy_of_jets(name):
    visible = "status == 1 and abs(pid) != 12 and abs(pid) != 14 and abs(pid) != 16"
    true = mcframe.Jets(from_="particles", into="true_jets", where=visible, radius=0.4, min_pt=20)
    stages = [{"include": str(ROOT / "configs" / "detectors" / f"{name}_full.yaml")}, true]
    run = mcframe.run(stages, input=EVENTS, seed=1)
    assert run.info()["warnings"] == []
    assert run["all_jets.pt"][run["all_jets.pt"] > 20].sum() == pytest.approx(run["true_jets.pt"].sum(), rel=0.1)


def test_losses_smearing_and_identification_have_the_cards_probabilities():
    gun = mcframe.Gun(particle="pi-", pt=10, eta=1, count=100)
    run = mcframe.run([gun, mcframe.Delphes(card=ROOT / "tests" / "golden" / "collider.tcl")], events=3000, seed=1)
    fractions = [np.count_nonzero(run["Track.pid"] == code) / 300_000 for code in (-321, -211)]
    assert fractions == pytest.approx([0.8 * 0.2, 0.8 * 0.7], abs=0.003)
    assert [run["Track.pt"].mean(), run["Track.pt"].std()] == pytest.approx([10, 0.3], abs=0.002)
