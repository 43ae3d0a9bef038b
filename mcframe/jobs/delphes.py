"""Running a Delphes card by itself, and writing it out as a config."""

import logging
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO, cast

import yaml

from mcframe.detector.delphes.card import loaded, outputs, translated
from mcframe.detector.delphes.stage import Delphes
from mcframe.errors import ConfigError
from mcframe.io.atomic import PartialFile, check_destination
from mcframe.io.tcl import Card, read_card
from mcframe.runner.pipeline import Pipeline
from mcframe.toolkit.constituents import constituents_name

_RECORD = "particles"
_SETTINGS = ("RandomSeed", "MaxEvents", "SkipEvents")

log = logging.getLogger("mcframe")


def _settings(card: Card) -> list[int]:
    """In the order of `_SETTINGS`; 0 for one that is not set."""
    for name in _SETTINGS:
        if name in card.variables and card.variables[name].integer() < 0:
            raise ConfigError(f"{name} is negative", place=str(card.variables[name].place))
    return [card.variables[name].integer() if name in card.variables else 0 for name in _SETTINGS]


def card_pipeline(
    card: Path, output: str, inputs: Sequence[str], events: str | None, seed: str | None, workers: int | None
) -> Pipeline:
    """The run of `mcframe delphes`. The arguments replace the card's own MaxEvents and RandomSeed."""
    if Path(output).suffix.lower() not in (".root", ".h5", ".hdf5"):
        hint = "The order is mcframe delphes CARD OUTPUT INPUT..."
        raise ConfigError(f"the output {output} must end in .h5 or .root", hint)
    parsed = loaded(card.expanduser().absolute())
    own_seed, most, skipped = _settings(parsed)
    translated(parsed)  # Its mistakes show before the inputs are read.
    stages: list[dict[str, Any]] = [{"type": "read", "path": list(inputs)}]
    stages += [{"type": "select", "where": f"event_id >= {skipped}"}] * bool(skipped)
    stages.append({"type": "delphes", "card": os.fspath(card), "ignore": list(_SETTINGS)})
    config: dict[str, Any] = {"pipeline": stages, "output": {"exclude": [_RECORD]}}
    config |= {"rng": {"seed": own_seed}} if own_seed else {}
    if most and events is None:
        config["events"] = min(most + skipped, Pipeline({"pipeline": stages[:1]}).events)
    return Pipeline(config, output, events=events, seed=seed, workers=workers)


def _writable(path: Path, sources: Sequence[Path], force: bool) -> PartialFile:
    check_destination(path)
    if path.exists() and any(path.samefile(source) for source in sources):
        raise ConfigError(f"the output {path} is also an input", "Choose another output.")
    if path.exists() and not force:
        raise ConfigError(f"{path} already exists", "Replace it with --force, or choose another output.")
    return PartialFile(path)


def write_tree(pipeline: Pipeline, path: Path, force: bool, progress: Callable[[int], object]) -> int:
    """Run a `card_pipeline` into a ROOT file, and return the number of events written."""
    from mcframe.io.delphes_tree import DelphesTree

    plan = pipeline._plan
    branches = cast(Delphes, plan.steps[-1].stage).translation.branches
    classes = {name: branch.class_name for name, branch in branches.items()}
    records = [name for name, branch in branches.items() if branch.collection == _RECORD]
    with _writable(path, plan.inputs.paths, force).publishing(replace=force) as file:
        cross_section = plan.steps[0].stage.total_cross_section({})
        tree = DelphesTree(cast(BinaryIO, file), plan.stored, classes, records, cross_section)
        for warning in tree.warnings:
            log.warning(warning)
        if plan.settings.rng.seed is None:
            log.warning("no seed was given, so the seed %d was drawn; pass it as --seed to repeat this run", plan.seed)
        progress(done := 0)
        with closing(pipeline._blocks(pipeline._workers, may_fork=True)) as blocks:
            for block in blocks:
                tree.extend(block)
                file.check()
                progress(done := done + len(block["event_id"]))
        return tree.finish(pipeline.config)


def convert(card_path: Path, output: Path, force: bool) -> int:
    """Write a card as a config of native stages, and return their number."""
    card = read_card(card_path)
    translation = translated(card)
    seed, *limits = _settings(card)
    unused = [f"{name} is left out" for name, value in zip(_SETTINGS[1:], limits, strict=True) if value]
    for warning in (*translation.warnings, *unused):
        log.warning(warning)
    stages = [item.options for item in translation.items]
    for name, branch in translation.branches.items():
        stages += [{"type": "collect", "from": branch.collection, "into": name}] * (name != branch.collection)
    made = [name for stage in stages for name in outputs(stage)]
    made += [constituents_name(stage["into"]) for stage in stages if stage.keys() & {"algorithm", "smear_centre"}]
    config = {"rng": {"seed": seed}} if seed else {}
    excluded = [name for name in (_RECORD, *made) if name not in translation.branches]
    text = (
        f"# The detector of {card.files[0].name!r}. It reads the collection {_RECORD}, and makes one for each branch.\n"
        "# Include it in a config, or run it with: mcframe run FILE.yaml --input EVENTS.hepmc\n"
    )
    text += _as_yaml(config | {"output": {"exclude": excluded}}) + "pipeline:\n"
    text += "\n".join(_as_yaml([stage]) for stage in stages)
    with _writable(output, card.files, force).publishing(replace=force) as file:
        file.write(text.encode())
    return len(stages)


class _Dumper(yaml.SafeDumper):
    """Writes only lists of numbers and names on one line."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_mapping(self, tag: str, mapping: Any, flow_style: bool | None = None) -> yaml.MappingNode:
        is_short = all(not isinstance(value, str | dict | list) for value in mapping.values())
        return super().represent_mapping(tag, mapping, is_short)


def _as_yaml(value: Any) -> str:
    return yaml.dump(value, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=sys.maxsize)
