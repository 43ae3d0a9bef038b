"""What the read stage does for all formats."""

import gzip
import hashlib
import io
import os
import pickle
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from reading import lists, read, reading, refusal, refusal_at_set_up, run, written
from support import ROOT, arrays_of, assert_same, columns_of, config_of
from test_read_binary import MUONS, write_table
from test_read_hepmc import END_3, EVENT_3, HEAD_3
from test_read_lhe import event, lhe

import mcframe
from mcframe.core.deferred import dump_for_this_machine
from mcframe.io.readers import base
from mcframe.io.readers.base import FormatOptions
from mcframe.io.readers.formats import open_reader
from mcframe.rng.streams import BLOCK_SIZE


def test_globs_are_sorted_and_relative_to_the_config_and_each_file_has_its_digest():
    Path("job [1]/data").mkdir(parents=True)
    for value, name in enumerate(["B", "a10", "a2", "z"]):
        written(f"x\n{value}\n", f"job [1]/data/{name}.csv")
    written("rng: {seed: 1}\npipeline: [{type: read, path: [data/z.csv, 'data/[aB]*.csv']}]", "job [1]/job.yaml")
    file = mcframe.run("job [1]/job.yaml", "a.h5")
    assert (file["x"].tolist(), file["event_id"].tolist()) == ([3, 0, 1, 2], [0, 1, 2, 3])
    assert len(file.info()["inputs"]) == 4
    assert file.info()["inputs"]["data/a2.csv"] == "sha256:" + hashlib.sha256(b"x\n2\n").hexdigest()
    assert mcframe.run("job [1]/job.yaml", "b.h5", input="job [1]/data/a2.csv")["x"].tolist() == [2]


def test_files_in_a_list_may_differ_in_order_type_and_format():
    files = [written("a,b\n1,2\n", "1"), written("b;a\n0,5;3\n", "2"), written("a,b\n", "3")]
    file, _, warnings = run([*files, write_table("arrow", {"a": [5], "b": [6]}), "1"])
    assert lists(file) == {"a": [1, 3, 5, 1], "b": [2, 0.5, 6, 2]}
    assert "3 holds no events" in warnings
    assert "named more than once" in warnings
    assert "1 has 'b', but 4 does not" in refusal_at_set_up(["1", written("a,c\n1,2\n", "4")])
    assert lists(read(["1", "4"], columns="a")) == {"a": [1, 1]}
    assert "is in MeV in 5, but in GeV in 6" in refusal_at_set_up(
        [written("E [MeV]\n1", "5"), written("E\nGeV\n1", "6")]
    )
    assert "do not fit in float64" in refusal([written(f"a,b\n1,{2**53 + 1}\n", "7"), "2"])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"columns": ["b", "a1"]}, {"b": [3], "a1": [1]}),
        ({"columns": {"mass": "b"}}, {"mass": [3]}),
        ({"columns": ["*", {"mass": "b"}], "exclude": "a2"}, {"a1": [1], "mass": [3]}),
        ({"columns": {"a1": "a2", "a2": "a1"}}, {"a1": [2], "a2": [1]}),
        ({"exclude": ["a*", "who"]}, {"b": [3]}),
    ],
)
def test_choosing_and_renaming(options, expected):
    assert lists(read(written("a1,a2,b,who\n1,2,3,x\n"), **options)) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["mas"]}, "has nothing named 'mas'\n  Did you mean 'mass'?"),
        ({"columns": {"mass": "m"}}, "has nothing named 'm'"),
        ({"columns": ["who"]}, "'who' is text"),
        ({"columns": {"x": "*"}}, "matches 2 columns"),
        ({"columns": ["*", {"a": "mass"}]}, "two things would be named 'a'"),
        ({"columns": {"x": "a", "y": "a"}}, "is given two names"),
        ({"columns": {"p t": "a"}}, "cannot be used as a name"),
        ({"columns": []}, "columns"),
        ({"exclude": "b"}, "has nothing named 'b'"),
        ({"exclude": "*"}, "is left to read"),
        ({"tree": "a"}, "'tree' has no effect on CSV files"),
        ({"delimiter": "ab"}, "cannot be a delimiter"),
        ({"format": "lhe"}, "no <init> block"),
        ({"format": "hepmc"}, "no START_EVENT_LISTING"),
        ({"format": "root"}, "is not a ROOT file"),
        ({"format": "parquet"}, "is not a Parquet file"),
        ({"format": "hdf5"}, "is not an HDF5 file"),
    ],
)
def test_mistaken_options(options, message):
    assert message in refusal_at_set_up(written("a,mass,who\n1,2,x\n"), **options)


def test_mistaken_paths():
    os.mkfifo("pipe")
    written("x\n1\n", "events.csv")
    assert "Did you mean 'events.csv'?" in refusal_at_set_up("event.csv")
    assert "no file matches '*.lhe'" in refusal_at_set_up("*.lhe")
    assert "is a folder" in refusal_at_set_up(".")
    assert "cannot be a pipe" in refusal_at_set_up("pipe")


def test_a_file_that_changes_during_the_run_stops_it():
    pipeline = mcframe.Pipeline(reading(written("x\n1\n")))
    written("x\n2\n")
    with pytest.raises(mcframe.ConfigError, match="has changed"):
        list(pipeline.blocks())


def numbered(kind, count):
    """A file in which the weight of each event is its number."""
    numbers = np.arange(count, dtype=float)
    if kind in ("lhe", "gzip"):
        text = lhe(*map(event, range(count))).encode()
        return written(gzip.compress(text) if kind == "gzip" else text)
    if kind == "hepmc":
        return written(HEAD_3 + "".join(EVENT_3.replace("W 2.5", f"W {n}") for n in range(count)) + END_3)
    if kind in ("csv", "own"):
        written("weight\n" + "\n".join(map(str, numbers)), "csv")
        return "csv" if kind == "csv" else mcframe.run(reading("csv"), "own.h5").path
    if kind == "hdf5":
        with h5py.File("input", "w") as file:
            file["weight"] = numbers
        return "input"
    return write_table(kind, {"weight": numbers})


@pytest.mark.parametrize("kind", ["lhe", "gzip", "hepmc", "csv", "own", "hdf5", "tree", "rntuple", "arrow"])
def test_any_range_is_read_alone_in_bounded_parts(kind, monkeypatch):
    path = Path(numbered(kind, 100))
    monkeypatch.setattr(base, "PIECE_BYTES", 2000 if kind in ("lhe", "gzip", "hepmc") else 256 if kind == "csv" else 64)
    reader = open_reader(path, None, FormatOptions())
    assert reader.length == 100
    for start, stop in ((0, 100), (0, 1), (37, 81), (99, 100)):
        parts = list(reader.parts(start, stop, ["weight"], lambda low, high: [(low, high)] * (low < high)))
        assert [part.start for part in parts] == [start, *(part.stop for part in parts[:-1])]
        assert np.concatenate([part.load().arrays["weight"] for part in parts]).tolist() == list(range(start, stop))
        assert kind == "own" or max(part.stop - part.start for part in parts) <= 32


@pytest.mark.parametrize("kind", ["lhe", "hepmc", "csv"])
def test_a_part_carries_its_text_only_to_other_machines(kind):
    path = Path(numbered(kind, 3000))
    (part,) = open_reader(path, None, FormatOptions()).parts(0, 3000, ["weight"], lambda *ends: [ends])
    for_dask = pickle.dumps(part)
    dump_for_this_machine(part, for_a_fork := io.BytesIO())
    assert len(for_dask) - for_a_fork.tell() > 0.95 * path.stat().st_size
    assert pickle.loads(for_a_fork.getvalue()).load().arrays["weight"].tolist() == list(range(3000))
    path.write_bytes(path.read_bytes().replace(b"2999", b"2998"))
    with pytest.raises(mcframe.ConfigError, match="has changed"):
        pickle.loads(for_a_fork.getvalue()).load()
    path.unlink()
    assert pickle.loads(for_dask).load().arrays["weight"].tolist() == list(range(3000))


def test_a_pickled_part_does_not_grow_with_the_file(monkeypatch):
    monkeypatch.setattr(base, "PIECE_BYTES", 2000)
    sizes = []
    for count in (50, 3000):
        reader = open_reader(Path(numbered("lhe", count)), None, FormatOptions())
        sizes.append(len(pickle.dumps(next(reader.parts(20, 21, ["weight"], lambda *ends: [ends])))))
    assert sizes[1] < sizes[0] + 50


@pytest.mark.parametrize("kind", ["gzip", "hepmc", "csv", "own", "arrow"])
def test_shards_of_a_list_of_files(kind):
    paths = [numbered(kind, 10)] * 2
    if kind == "own":  # The same events twice would be refused.
        paths[1] = mcframe.run(config_of("{type: define, columns: {weight: event_id}}", events=10), "more.h5").path
    config = reading(paths)
    parts = [columns_of(config, shard=(k, 3)) for k in range(3)]
    assert np.concatenate([part["weight"] for part in parts]).tolist() == [*range(10)] * 2
    assert np.concatenate([part["event_id"] for part in parts]).tolist() == [*range(20)]


def test_what_is_skipped_is_not_parsed(monkeypatch):
    monkeypatch.setattr(base, "PIECE_BYTES", 500)
    reader = open_reader(Path(written(lhe(event("broken"), event(1), event(2)))), None, FormatOptions())
    parts = reader.parts(1, 3, ["weight"], lambda *ends: [ends])
    assert np.concatenate([part.load().arrays["weight"] for part in parts]).tolist() == [1, 2]


def test_events_do_not_depend_on_files_pieces_or_workers_across_a_block_end(monkeypatch):
    events = [f"<event>\n1 1 {n} 1 1 1\n13 1 0 0 0 0 {n} 0 0 {n} 0 0 9\n</event>\n" for n in range(BLOCK_SIZE + 100)]
    smear = {"type": "smear", "collection": "particles", "columns": {"reco": {"from": "px", "sigma": 1}}}
    whole = mcframe.run(reading(written(lhe(*events)), smear), "a.h5", workers=1)
    assert whole["particles.px"].tolist() == list(range(len(events)))
    monkeypatch.setattr(base, "PIECE_BYTES", 300_000)
    halves = [written(lhe(*events[:40_001]), "1"), written(lhe(*events[40_001:]), "2")]
    assert_same(columns_of(reading(halves, smear), workers=2), arrays_of(whole))
    assert (
        columns_of(reading("input", smear), events=9)["particles.reco"].tolist() == whole["particles.reco"][:9].tolist()
    )


@pytest.mark.parametrize("text", re.findall(r"```yml\n(.*?)```", (ROOT / "docs/read.md").read_text(), re.DOTALL))
def test_the_examples_of_the_manual(text):
    written(gzip.compress(lhe(event(), event()).replace(" 2 1 1 2 ", " 13 1 1 2 ").encode()), "events.lhe.gz")
    written("Run,M,pt1,pt2,eta1\n1,91.2,40,41,0.5\n2,90.1,30,31,1.5\n", "dimuons_1.csv")
    os.rename(write_table("tree", {"Muon": MUONS[:2], "MET_pt": [1.0, 2.0]}), "nano.root")
    smear = {"type": "smear", "columns": {"reco_energy": {"from": "energy", "sigma": 1}}}
    mcframe.run(reading(written("energy\n5\n6\n"), smear), "first.h5")
    assert len(mcframe.run(written(f"rng: {{seed: 1}}\npipeline:\n{text}", "a.yaml"), "a.h5")) == 2
