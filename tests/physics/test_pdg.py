"""Particle names, particle data and physical constants."""

import hashlib
import math
from pathlib import Path

import numpy as np
import particle
import pytest
from scipy import constants as codata

from mcframe.errors import ConfigError
from mcframe.physics import constants, pdg

SPELLINGS = {
    13: ["mu-", "muon", "Muon", "mu−", 13, "13"],
    -13: ["mu+", "antimuon", -13],
    -11: ["e+", "positron", "anti-electron"],
    22: ["gamma", "photon", "anti-photon"],
    23: ["Z", "Z0"],
    2212: ["p", "p+", "proton", "H1", 1000010010],
    -2212: ["p~", "pbar", "antiproton", "anti-proton", "anti-p-"],
    -14: ["nu(mu)~", "anti-nu_mu", "nu_mu~", "numubar", "nu_mu_bar"],
    313: ["K*(892)0", "K*0"],
    -313: ["K*(892)~0", "anti-K*0", "anti-K*(892)0"],
    -421: ["D~0", "D0bar", "Dbar0", "anti-D0"],
    310: ["K(S)0", "K_S0", "KS", "Ks"],
    443: ["J/psi", "J/psi(1S)", "Jpsi"],
    531: ["B(s)0", "B_s0", "Bs0", "Bs"],
    5: ["b"],
    1000020040: ["alpha", "He4"],
    1000050100: ["B10"],
    1000791970: ["Au197", "Au-197", "197Au"],
    -1000010020: ["anti-deuteron", "D2~"],
}


@pytest.mark.parametrize("pid", SPELLINGS)
def test_spellings(pid):
    assert {pdg.find(name).pid for name in SPELLINGS[pid]} == {pid}


def test_every_name_leads_back_to_its_particle():
    for nuclei in (False, True):
        for pid, entry in pdg._table(nuclei).items():
            if entry.mass is not None and (not nuclei or abs(pid) < 1000100000):
                assert pdg.find(entry.name).pid == pdg.find(pid).pid, entry.name


@pytest.mark.parametrize(
    ("name", "offer"),
    [("mu", "'mu-' or 'mu\\+'"), ("Au", "its mass number"), ("protn", "'proton'"), ("au197", "'Au197'"),
     ("K*892", "K\\*\\(892\\)0"), ("anti-mu+", "mu\\+"), (-22, "its own antiparticle"),
     (123456, "its name"), ("", "Names look like")],
)  # fmt: skip
def test_unknown_names_get_suggestions(name, offer):
    with pytest.raises(ConfigError, match=offer):
        pdg.find(name)


def test_charges():
    expected = {2: 2, -1: 1, 11: -3, -24: -3, 21: 0, 37: 3, 2203: 4, -2101: -1, -211: -3, 2224: 6, 130: 0, 0: 0, 92: 0}
    expected |= {1000791970: 237, -1000020040: -6, 1000024: 3, 99999999: 0, 9900110: 0}
    assert pdg.charges(np.array(list(expected))).tolist() == [thirds / 3 for thirds in expected.values()]
    small = np.arange(-40, 41)
    assert pdg.charges(small).tolist() == [(particle.pdgid.three_charge(pid) or 0) / 3 for pid in small.tolist()]
    assert pdg.charges(np.array([], int)).shape == (0,)


@pytest.mark.parametrize("name", ["alpha particle", "deuteron", "helion", "triton", "proton", "electron"])
def test_nuclei_are_bare(name):
    expected = codata.value(f"{name} mass energy equivalent in MeV") / 1e3
    assert pdg.find(name.split()[0]).mass == pytest.approx(expected, rel=0, abs=2e-8)


def test_units_and_missing_values():
    assert pdg.find("mu-").lifetime == pytest.approx(2196.981, rel=1e-6)
    assert pdg.find("Z").width == pytest.approx(2.4955)
    assert pdg.find("proton").lifetime == pdg.find("photon").lifetime == math.inf
    assert pdg.find("nu_e").mass == 0
    assert pdg.find("D*(2007)0").width == 0  # The table has only an upper limit.
    assert math.isnan(pdg.find("K0").lifetime)


def test_constants():
    assert pytest.approx(codata.hbar / codata.e, rel=1e-14) == constants.HBAR
    assert pytest.approx(codata.alpha, rel=2e-9) == constants.FINE_STRUCTURE
    assert pytest.approx(0.3893793721e-3, rel=1e-9) == constants.BARNS_PER_INVERSE_GEV2


def test_the_tables_are_those_that_events_were_released_with():
    entries = [(pid, e.mass, e.width) for nuclei in (False, True) for pid, e in sorted(pdg._table(nuclei).items())]
    entries = [each for each in entries if each != (-110215, None, None)]  # Only from particle 1.1.2 on.
    assert hashlib.sha256(repr(entries).encode()).hexdigest()[:16] == "5ec2b4e0ce019109"


def test_a_revised_mass_is_warned_of(monkeypatch, caplog):
    for nuclei in (False, True):
        pdg._table.__wrapped__(nuclei)
    assert not caplog.text
    name = f"particle{pdg.EDITION}.csv"
    Path(name).write_text((particle.data.basepath / name).read_text().replace("105.658375", "105.658376"))
    monkeypatch.setattr(particle.data, "basepath", Path())
    pdg._table.__wrapped__(False)
    assert "has revised the PDG tables" in caplog.text


def test_the_users_own_table_is_left_alone():
    before = particle.Particle.table_names()
    pdg._table.__wrapped__(True)
    assert particle.Particle.table_names() == before
