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
        where: Formula = Field(description="The condition. A sum or product of conditions is true unless it is 0.")

    options: Options

    def declare(self, scope: Scope) -> None:
        self._where = scope.reads(self.options.where)

    def process(self, batch: Batch) -> None:
        value, decided_by_nan = self._where.noting_nan(batch)
        if value.dtype != np.bool_:
            mend = "Compare it with something, like x > 0.5. For a probability, use an efficiency stage."
            batch._refuse(np.floor(value) < value, value, "this is a number, not a condition", mend, ("where",))
            value = np.abs(value) > 0
        batch.keep(value)
        batch.count("decided_by_nan", np.count_nonzero(decided_by_nan))

    def _report(self, totals: Mapping[str, Any]) -> Report:
        count = totals.get("decided_by_nan", 0)
        warning = f"NaN decided the cut for {count:,} events; use isnan(...) to say what should happen to them"
        return Report({"decided_by_nan": count}, warnings=[warning] if count else [])
