import logging
import os

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Idle BLAS threads spin, and two test processes share the cores.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Otherwise each of the many subprocesses compiles the package anew.
pytest.register_assert_rewrite("harness", "support")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _work_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging.getLogger("mcframe"), "handlers", [])  # The command sets its own.
