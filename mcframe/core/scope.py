"""Where a stage declares what it reads and makes."""

from collections.abc import Collection
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from mcframe.core.formulas import BoundFormula, Formula
from mcframe.core.inputs import Inputs
from mcframe.core.names import Column, Names
from mcframe.core.options import Options, walk_options
from mcframe.errors import ConfigError, KeyPath, at_key


class Scope:
    """Handed to `Stage.declare`. A mistake found here is reported with its place in the config."""

    def __init__(self, options: Options, names: Names, inputs: Inputs, maker: str) -> None:
        self._options = options
        self._names = names
        self._inputs = inputs
        self._maker = maker
        self._made: dict[str, Column] = {}

    def reads(self, formula: Formula | str) -> BoundFormula:
        """Check a formula or a column's name against the parameters and the columns made so far.

        Returns
        -------
        callable
            Gives an array with one value for each event of a `Batch`.
        """
        return self._reads(formula, ())

    def makes(self, name: str, dtype: DTypeLike = float, unit: str | None = None) -> None:
        """Promise a new column of numbers or booleans."""
        with at_key(*self._keys.get(name, ())):
            column = Column(np.dtype(dtype), unit, self._maker)
            if column.dtype.kind not in "biuf":
                raise ConfigError(f"the column '{name}' is of {column.dtype}", "Use float, int or bool.")
            self._names.add_column(name, column)
        self._made[name] = column

    def input_file(self, path: str) -> Path:
        """Find a file given relative to the config, and record its digest in the output."""
        with at_key(*self._keys.get(path, ())):
            return self._inputs.file(path)

    def _reads(self, formula: Formula | str, variables: Collection[str]) -> BoundFormula:
        key = self._keys.get(formula, ())
        with at_key(*key):
            parsed = formula if isinstance(formula, Formula) else Formula(formula)
            return parsed._bind(self._names, self._inputs, variables, key)

    def _unit_of(self, formula: BoundFormula) -> str | None:
        """The unit of the column that a formula merely names."""
        name = formula.expression.bare_name if formula.expression else None
        return self._names.columns[name].unit if name else None

    @cached_property
    def _keys(self) -> dict[str | Formula, KeyPath]:
        """Where each name and formula was written, so that errors can point there."""
        keys: dict[str | Formula, KeyPath] = {}
        for path, value in walk_options(self._options):
            if isinstance(value, str | Formula) and path != ("name",):
                keys.setdefault(value, path)
            if len(path) > 1 and isinstance(path[-1], str):
                keys.setdefault(path[-1], path)
        return keys
