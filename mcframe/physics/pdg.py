"""Particle data, from one fixed edition of the tables that the `particle` package ships."""

import csv
import difflib
import logging
import math
import re
import zlib
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np

from mcframe.arrays import Array, Floats
from mcframe.errors import ConfigError, excerpt
from mcframe.physics.constants import ELECTRON_MASS, HBAR

EDITION = 2026
_CHECKSUMS = {False: 0x7CC2F2E0, True: 0x593B13AE}  # Of the masses and widths of particles, and of nuclei.
_ADDED = (-110215,)  # By particle 1.1.2, without a mass.
_INSTALL = "Install the release that mcframe was made for: pip install particle==1.1.2"
_NUCLEI = 1_000_000_000  # Codes from here on are 10LZZZAAAI.
_NUCLEONS = {1000010010: 2212, 1000000010: 2112}
NEUTRINOS = (12, 14, 16)
_DARK_MATTER = range(51, 61)
# Three times the charge of codes 0 to 25, which spares most parton-level files the import of `particle`.
_THIRDS = np.array([0, -1, 2, -1, 2, -1, 2, -1, 2, 0, 0, -3, 0, -3, 0, -3, 0, -3, 0, 0, 0, 0, 0, 0, 3, 0])
# Pythia's diffractive systems, and the hadrons that they are excited from.
_DIFFRACTIVE = {9900110: 113, 9900210: 211, 9900220: 223, 9900330: 333, 9900440: 443, 9902110: 2112, 9902210: 2212}
_WORDS = {
    "electron": 11, "positron": -11, "muon": 13, "tauon": 15, "photon": 22, "gluon": 21, "higgs": 25, "top": 6,
    "proton": 2212, "neutron": 2112, "deuteron": 1000010020, "triton": 1000010030, "helion": 1000020030,
    "alpha": 1000020040, "jpsi": 443, "kshort": 310, "klong": 130,
}  # fmt: skip
_SYMBOLS = {
    "Z": 23, "H": 25, "KS": 310, "Ks": 310, "K0S": 310, "KL": 130, "K0L": 130, "Bs": 531, "Lambdab": 5122,
    "H1": 2212, "H2": 1000010020, "H3": 1000010030,
}  # fmt: skip

log = logging.getLogger("mcframe")


@dataclass(frozen=True)
class Species:
    """A kind of particle. Nuclei are bare: without their electrons."""

    pid: int
    name: str
    mass: float  # GeV; NaN if not measured, but 0 for neutrinos.
    width: float  # GeV; 0 if stable or not measured.
    lifetime: float  # ns; inf if stable, NaN if not measured.
    charge: float  # e
    is_charge_guessed: bool = False  # From the digits of a code that the table lacks.

    @property
    def antiparticle_code(self) -> int:
        """A self-conjugate particle, or an unlisted neutral one, keeps its code."""
        if is_listed(self.pid):
            return conjugate(self.pid)
        return -self.pid if self.pid < 0 or self.charge else self.pid


def charges(pids: Array) -> Floats:
    """The charge in units of e for each PDG code; 0 for a code that means nothing."""
    codes = np.asarray(pids).astype(np.int64, copy=False)
    sizes = np.abs(codes)
    thirds = np.asarray(_THIRDS.take(sizes, mode="clip"))
    if (others := sizes >= len(_THIRDS)).any():
        distinct, which = np.unique(sizes[others], return_inverse=True)
        thirds[others] = np.array([_three_charge(code) for code in distinct.tolist()])[which]
    return np.asarray(thirds * np.sign(codes) / 3)


@lru_cache(4096)
def _three_charge(code: int) -> int:
    from particle.pdgid import three_charge

    if code in _DARK_MATTER:  # The library gives some of these the charges that they had in an older scheme.
        return 0
    return three_charge(_DIFFRACTIVE.get(code, code)) or 0


@lru_cache(4096)
def is_standard(pid: int) -> bool:
    """Whether the PDG's numbering scheme fixes the charge of a code. Models give the other codes to anything."""
    code = abs(pid)
    if code <= 100 or code in (110, 990, 9990):  # From 81 on they mark strings, clusters and the like.
        return code not in (10, 19, 20, *range(26, 32), 38, *range(40, 81))
    kind, rest = divmod(code, 1_000_000)
    if kind in (1, 2) and rest < 100:  # Superpartners.
        return rest in (*range(1, 7), *range(11, 17)) or (kind == 1 and rest in (*range(21, 26), 35, 37, 39, 45))
    if code in _DIFFRACTIVE or code // 10_000 in (994, 995):  # The latter are Pythia's colour-octet onia.
        return True
    from particle import pdgid

    has_quarks = pdgid.is_hadron(code) or pdgid.is_diquark(code)
    return bool(pdgid.is_nucleus(code) or pdgid.is_Rhadron(code) or (has_quarks and kind in (0, 9)) or is_listed(code))


def find(name_or_pid: str | int) -> Species:
    """A particle by its PDG code, its PDG or EvtGen name, or a common spelling."""
    text = str(name_or_pid).strip().replace("\N{MINUS SIGN}", "-")
    pid = int(text) if re.fullmatch(r"[+-]?[0-9]{1,12}", text) else _code_of(text)
    if pid is None:
        raise ConfigError(f"unknown particle {excerpt(name_or_pid)}", _suggestions(text))
    pid = _NUCLEONS.get(abs(pid), abs(pid)) * (-1 if pid < 0 else 1)
    if not is_listed(pid):
        hint = f"{find(-pid).name} ({-pid}) is its own antiparticle." if is_listed(-pid) else "Try its name, like mu-."
        raise ConfigError(f"no particle in the PDG's table has the code {pid}", hint)
    return _species(_table(abs(pid) >= _NUCLEI)[pid])


def conjugate(pid: int) -> int:
    """The code of the antiparticle. A self-conjugate particle, or an unlisted neutral one, keeps its code."""
    has_one = is_listed(-pid) if is_listed(pid) else pid < 0 or charges(np.array(pid)) != 0
    return -pid if has_one else pid


def is_listed(pid: int) -> bool:
    return pid in _table(abs(pid) >= _NUCLEI)


def has_known_charge(pid: int) -> bool:
    """Whether a code is in the table, or is that of a nucleus, which states its charge."""
    return abs(pid) >= _NUCLEI or is_listed(abs(pid))


def _species(entry: Any) -> Species:
    """Convert an entry of the `particle` package to GeV and ns."""
    pid = int(entry.pdgid)
    charge = float(charges(np.array(pid)))
    mass = entry.mass / 1e3 if entry.mass is not None else 0.0 if abs(pid) in NEUTRINOS else math.nan
    if abs(pid) >= _NUCLEI:
        # The table holds neutral atoms. The last term is the binding energy of all electrons, in the fit of
        # D. Lunney, J. M. Pearson and C. Thibault, Rev. Mod. Phys. 75, 1021 (2003).
        z = abs(charge)
        mass = round(mass - z * ELECTRON_MASS + (14.4381 * z**2.39 + 1.55468e-6 * z**5.35) * 1e-9, 12)
    if entry.width is None or entry.width_upper is None:  # A width without an error is only an upper limit.
        return Species(pid, entry.name, mass, 0.0, math.inf if entry.width == 0 else math.nan, charge)
    width = entry.width / 1e3
    return Species(pid, entry.name, mass, width, HBAR / width if width else math.inf, charge)


@cache
def _table(nuclei: bool) -> dict[int, Any]:
    """The entries by PDG code, of the particles or of the nuclei."""
    import particle
    import particle.data

    class Private(particle.Particle):
        """A subclass has its own table, which is independent of any that the user loads."""

    path = particle.data.basepath / f"{'nuclei' if nuclei else 'particle'}{EDITION}.csv"
    if not path.is_file():
        raise ConfigError(
            f"particle {particle.__version__} lacks the PDG tables of {EDITION}, and others would change the events",
            _INSTALL,
        )
    Private.load_table(path)
    table = {int(entry.pdgid): entry for entry in Private.all()}
    values = [(pid, each.mass, each.width) for pid, each in sorted(table.items()) if pid not in _ADDED]
    if zlib.crc32(repr(values).encode()) != _CHECKSUMS[nuclei]:
        log.warning("particle %s has revised the PDG tables, so events may differ. %s", particle.__version__, _INSTALL)
    return table


def _plain(name: str) -> str:
    """A name without brackets, underscores and spaces."""
    return re.sub(r"[()_\s]", "", name)


@cache
def _codes(nuclei: bool) -> dict[str, int]:
    """PDG codes by name. Where entries share a name, the PDG's wins over EvtGen's, and one with a mass wins."""
    import particle.data

    table = _table(nuclei)
    rows = csv.reader((particle.data.basepath / "pdgid_to_evtgenname.csv").read_text().splitlines()[2:])
    codes = {name: int(pid) for pid, name in rows if int(pid) in table}
    return codes | {entry.name: pid for pid, entry in sorted(table.items(), key=lambda item: bool(item[1].mass))}


@cache
def _plain_codes() -> dict[str, int]:
    return {_plain(name): pid for name, pid in _codes(False).items()} | _SYMBOLS


def _code_of(name: str) -> int | None:
    nuclide = re.fullmatch(r"([A-Z][a-z]?)-?([1-9][0-9]*)|([0-9]+)([A-Z][a-z]?)", name)
    if nuclide and (pid := _codes(True).get(f"{nuclide[1] or nuclide[4]}{nuclide[2] or nuclide[3]}")):
        return pid
    plain = _plain(name)
    if pid := _codes(False).get(name) or _plain_codes().get(plain) or _WORDS.get(plain.lower()):
        return pid
    # With a sign, as in anti-mu+, it would be unclear whose charge is meant.
    anti = re.fullmatch(r"[Aa]nti-?(.+)|(.+?)(?:bar|~)(0?)", plain)
    if anti and not plain.endswith(("+", "-")) and (pid := _code_of(anti[1] or anti[2] + anti[3])):
        return conjugate(pid)
    return None


def _suggestions(name: str) -> str:
    """A hint that offers the known names nearest to an unknown one."""
    known = [*_WORDS, *_codes(False), *(nuclide for nuclide in _codes(True) if "~" not in nuclide)]
    wanted = _plain(name[:40]).lower()
    spellings: dict[str, list[str]] = {}
    for choice in known:
        spellings.setdefault(_plain(choice).lower(), []).append(choice)
    near = [key for key in spellings if key.rstrip("+-0") == wanted]
    near = near or difflib.get_close_matches(wanted, spellings, n=4, cutoff=0.6)
    offers = list({_code_of(choice): choice for key in near for choice in spellings[key]}.values())[:5]
    question = f"Did you mean {' or '.join(map(repr, offers))}? " if offers else ""
    if any(nuclide.rstrip("0123456789") == name for nuclide in _codes(True)):
        question += "A nucleus needs its mass number. "
    return f"{question}Names look like mu-, pi0, K*(892)0, anti-proton or Au197; a PDG code works too."
