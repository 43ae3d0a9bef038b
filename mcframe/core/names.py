"""What the names in a config's formulas mean: parameters, the columns made so far, and units."""

import math
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcframe.errors import ConfigError, KeyPath, at_key, did_you_mean, excerpt, near_miss
from mcframe.formula.expression import Expression
from mcframe.formula.parser import KEYWORDS
from mcframe.formula.units import CONSTANTS, UNITS

EVENT_ID = "event_id"

_NAME = re.compile(r"[^\W\d]\w{0,199}")
_HINTS = {"e": "For Euler's number write exp(1).", "nan": "To test for NaN write isnan(x)."}


@dataclass(frozen=True)
class Column:
    dtype: np.dtype[Any]
    unit: str | None = None
    maker: str = "mcframe"


def check_name(name: str) -> str:
    """Refuse a name that a formula could not refer to."""
    if not _NAME.fullmatch(name) or not name.isidentifier():
        raise ConfigError(
            f"{excerpt(name)} cannot be used as a name",
            "Use up to 200 letters, digits and underscores, and do not start with a digit.",
        )
    if name in KEYWORDS or name in CONSTANTS:
        raise ConfigError(f"'{name}' has a fixed meaning in formulas", "Choose another name.")
    return name


@dataclass
class Names:
    parameters: dict[str, float] = field(default_factory=dict)
    columns: dict[str, Column] = field(default_factory=lambda: {EVENT_ID: Column(np.dtype(np.uint64))})
    parameters_read: set[str] = field(default_factory=set)
    units_read: set[str] = field(default_factory=set)
    units_multiplied: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)

    @property
    def booleans(self) -> list[str]:
        return [name for name, column in self.columns.items() if column.dtype == np.bool_]

    def add_column(self, name: str, column: Column) -> None:
        check_name(name)
        if name in self.columns:
            raise ConfigError(
                f"the column '{name}' is already made by {self.columns[name].maker}",
                f"Columns are never overwritten: give this one a new name, such as '{name}_2'.",
            )
        if name in self.parameters:
            raise ConfigError(f"'{name}' is already a parameter", "Rename the column or the parameter.")
        if name in self.units_read:
            raise ConfigError(
                f"the column '{name}' is used before it is made, where it would mean the unit {name}",
                f"Make the column before using it or, if the unit was meant, write {UNITS[name]:g} for it.",
            )
        self.columns[name] = column

    def bind(self, expression: Expression, variables: Collection[str] = ()) -> Expression:
        """Resolve every name. Columns and the given variables stay; the rest become constants."""
        constants = {
            name: self._constant(name, expression, variables)
            for name in expression.names
            if name not in self.columns and name not in variables
        }
        return expression.bind(constants, self.booleans)

    def _constant(self, name: str, expression: Expression, variables: Iterable[str]) -> float:
        if name in self.parameters:
            self.parameters_read.add(name)
            return self.parameters[name]
        if name in CONSTANTS:
            return CONSTANTS[name]
        if name in UNITS:
            self._note_unit(name, expression)
            return UNITS[name]
        own = [*variables, *self.columns, *self.parameters]
        mend = _HINTS.get(name) or near_miss(name, [*own, *CONSTANTS])
        mend = mend or f"{near_miss(name, UNITS)} {did_you_mean(name, own)}".strip()
        where = "" if expression.text.strip() == name else f" in {excerpt(expression.text)}"
        raise ConfigError(f"'{name}'{where} is not a parameter or a column made by an earlier stage", mend)

    def _note_unit(self, name: str, expression: Expression) -> None:
        self.units_read.add(name)
        text = expression.text
        if re.search(rf"\*\s*{name}\b", text):
            self.units_multiplied.add(name)
        if len(name) > 1:
            return
        # A forgotten mass m or energy s must not pass silently as metres or seconds.
        undefined = f"'{name}' in {excerpt(text)} is not a parameter or a column"
        if re.search(rf"(^|\*\*|[^*/\s])\s*\b{name}\b", text):
            raise ConfigError(undefined, f"Define it first or, if the unit is meant, write 1 * {name}.")
        if not (
            set(expression.names) <= set(UNITS) - {*self.parameters, *self.columns} and re.match(r"[-+\d.e\s]+\*", text)
        ):
            self.warnings.append(f"{undefined}, so it is read as a unit, of value {UNITS[name]:g}")

    def all_warnings(self) -> list[str]:
        mislabelled = [
            f"'{name}' is labelled {column.unit}, but formulas multiply by {column.unit} = {UNITS[column.unit]:g}; "
            "a label converts nothing, and the units that are 1 are GeV, mm, ns and rad"
            for name, column in self.columns.items()
            if column.unit in self.units_multiplied and UNITS[column.unit] != 1
        ]
        return [*dict.fromkeys(self.warnings), *mislabelled]

    def number(self, value: object, key: KeyPath = ()) -> float:
        """The value of a number, or of a formula of parameters."""
        with at_key(*key):
            bound = self.bind(Expression(formula_text(value)))
        if bound.constant is None:
            raise ConfigError(
                f"a fixed number is needed here, but '{bound.names[0]}' is a column",
                "Use numbers and parameters only.",
                key=key,
            )
        if math.isnan(bound.constant):
            raise ConfigError(f"{excerpt(bound.text)} is NaN", "Check the parameters it uses.", key=key)
        return bound.constant


def formula_text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        found = {list: "a list", dict: "a mapping", type(None): "nothing"}.get(type(value), excerpt(value))
        raise ConfigError(f"expected a number or a formula, found {found}")
    return str(value)
