"""Finding the class that a `type:` names."""

from typing import Any

from mcframe.core.inputs import Inputs
from mcframe.core.stage import Stage
from mcframe.errors import ConfigError, did_you_mean, excerpt
from mcframe.stages.define import Define
from mcframe.stages.efficiency import Efficiency
from mcframe.stages.generate import Generate
from mcframe.stages.select import Select
from mcframe.stages.smear import Smear

BUILT_IN: dict[str, type[Stage]] = {
    "generate": Generate,
    "define": Define,
    "smear": Smear,
    "efficiency": Efficiency,
    "select": Select,
}


def find_stage(given: Any, inputs: Inputs) -> type[Stage]:
    if isinstance(given, str) and given in BUILT_IN:
        return BUILT_IN[given]
    if isinstance(given, str) and ":" not in given:
        raise ConfigError(f"unknown stage type {excerpt(given)}", did_you_mean(given, BUILT_IN, "Known types"))
    found = inputs.python_object(given)
    if not (isinstance(found, type) and issubclass(found, Stage)):
        raise ConfigError(f"{excerpt(given)} is not a stage", "Name a type, or a subclass of mcframe.Stage.")
    if not issubclass(found.Options, Stage.Options):
        raise ConfigError(f"{found.__name__}.Options has the wrong base", "Derive it from mcframe.Stage.Options.")
    if found.process is Stage.process:
        raise ConfigError(f"{found.__name__} has no process method", "Add def process(self, batch).")
    return found
