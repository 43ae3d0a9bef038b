"""Long runs of built-in stages are computed in forked processes. Each test has an interpreter of its own."""

import gzip
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import yaml
from support import COMMAND, assert_same_run, command, config_of

import mcframe

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

STAGES = (
    "{type: noise, into: hits, mean: 0.5, fields: {x: [0, 1]}}",
    "{type: histogram, of: sum(hits.x), weight: event_id / 7, bins: 5, range: [0, 2]}",
    "{type: select, where: count(hits) > 1}",
)


def children_of(process):
    path = Path(f"/proc/{process.pid}/task/{process.pid}/children")
    while len(children := path.read_text().split()) < 3:
        assert process.poll() is None
        time.sleep(0.002)
    return list(map(int, children))


def started(events):
    Path("a.yaml").write_text(yaml.safe_dump(config_of(*STAGES, events=events)))
    return subprocess.Popen([*COMMAND, "run", "a.yaml", "--workers", "3"], stdout=subprocess.PIPE)


def test_the_same_bits_even_if_a_worker_is_killed():
    with started(3e6) as process:
        os.kill(children_of(process)[1], signal.SIGKILL)
        process.communicate()
    with ThreadPoolExecutor() as pool:  # Beside another thread, a run does not fork.
        assert_same_run("a.h5", pool.submit(mcframe.run, "a.yaml", "b.h5", workers=1).result())


def test_workers_end_with_their_parent():
    with started(1e10) as process:
        children_of(process)
        process.kill()
        assert process.communicate(timeout=60)[0] == b""  # The pipe stays open while any worker lives.


@pytest.mark.parametrize("slot_bytes", [1 << 22, 1 << 12])
@pytest.mark.parametrize("packed", [bytes, gzip.compress])
def test_a_file_is_read_in_processes_whether_or_not_its_pieces_fit(slot_bytes, packed):
    Path("in.csv").write_bytes(packed(b"y\n" + b"".join(b"%.3f\n" % (n / 8) for n in range(5000))))
    stages = [{"type": "read", "path": "in.csv"}, *map(yaml.safe_load, STAGES)]
    Path("a.yaml").write_text(yaml.safe_dump({"rng": {"seed": 1}, "pipeline": stages}))
    code = f"""
import mcframe
from mcframe.io.readers import base
from mcframe.runner import pipeline, processes
base.PIECE_BYTES, pipeline._FEWEST_BYTES_FOR_PROCESSES, processes._SLOT_BYTES = 1 << 15, 1000, {slot_bytes}
here, try_block = [], processes.try_block
processes.try_block = lambda plan, piece: here.append(piece) or try_block(plan, piece)
mcframe.run("a.yaml", "a.h5", workers=2)
assert bool(here) == {slot_bytes < 5000 and packed is gzip.compress}  # Only unpacked text goes through a slot.
"""
    subprocess.run([sys.executable, "-c", code], check=True)
    assert_same_run("a.h5", mcframe.run("a.yaml", "b.h5", workers=1))


def test_an_error_keeps_its_place():
    stage = "{type: smear, columns: {x: {from: 0, sigma: 5e5 - event_id}}}"
    Path("a.yaml").write_text(yaml.safe_dump(config_of(stage)))
    done = command("run", "a.yaml", "--workers", 2)
    assert (done.returncode, os.listdir()) == (1, ["a.yaml"])
    assert "pipeline.0.columns.x.sigma: the width is negative: -1 in event 500001" in done.stderr
