from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from mcframe.core.batch import Batch
from mcframe.core.formulas import Formula
from mcframe.core.scope import Scope
from mcframe.core.stage import Report, Stage


class Select(Stage):
    """Keep the events that pass a condition.

    Kept events keep their event_id and all their random numbers.
    """

    class Options(Stage.Options):
        where: Formula = Field(description="The condition. Any number but 0 and NaN counts as true.")

    options: Options

    def declare(self, scope: Scope) -> None:
        self._where = scope.reads(self.options.where)

    def process(self, batch: Batch) -> None:
        value, decided_by_nan = self._where.noting_nan(batch)
        batch.keep(value if value.dtype == np.bool_ else np.abs(value) > 0)
        batch.count("decided_by_nan", np.count_nonzero(decided_by_nan))

    def _report(self, totals: Mapping[str, Any]) -> Report:
        count = totals.get("decided_by_nan", 0)
        warning = f"NaN decided the cut for {count:,} events; use isnan(...) to say what should happen to them"
        return Report({"decided_by_nan": count}, warnings=[warning] if count else [])
