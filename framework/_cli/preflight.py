"""Checking a command line before Hydra makes a folder or starts a job."""

from argparse import Namespace
from pathlib import Path

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, ValueType

from framework._assembly import GROUPS
from framework._cli.schema import CONF, TOP_LEVEL, Request, read
from framework._errors import Error, unknown


def preflight(arguments: Namespace) -> tuple[Request, list[str]]:
    """Assemble the command's jobs without running them. Returns the first, and the presets.

    Of a sweep, enough jobs are assembled to try every swept value once.
    """
    if arguments.config_path:
        raise Error("--config-path is not supported. Add a folder of presets with --config-dir.")
    name = arguments.config_name or "config"
    extra = Path(arguments.config_dir).resolve() if arguments.config_dir else None
    if extra and not extra.is_dir():
        raise Error(f"The folder {extra}, given as --config-dir, does not exist.")
    search = [f"hydra.searchpath=['file://{extra}']"] if extra else []

    with initialize_config_dir(str(CONF), version_base="1.3"):
        loader = GlobalHydra.instance().config_loader()
        overrides = OverridesParser.create(loader).parse_overrides(arguments.overrides)
        groups = {group: loader.get_group_options(group) for group in (*GROUPS, "experiment")}
        if extra:
            for group, names in groups.items():
                names += sorted(file.stem for file in (extra / group).glob("*.yaml"))
        axes = [_values(override, groups, arguments.multirun) for override in overrides]
        requests = [
            read(compose(name, search + [axis[turn % len(axis)] for axis in axes if axis]))
            for turn in range(max([1, *map(len, axes)]))
        ]
    return requests[0], groups["experiment"]


def _values(override: Override, groups: dict[str, list[str]], multirun: bool) -> list[str]:
    """The single overrides that this one stands for."""
    key, line = override.key_or_group, override.input_line or ""
    top = key.replace("/", ".").split(".")[0]
    if top not in (*TOP_LEVEL, "experiment", "hydra"):
        raise unknown("option", top, (*TOP_LEVEL, "experiment"))
    if not override.is_sweep_override():
        values, lines = [override.value()], [line]
    elif not multirun:
        raise Error(f"'{line}' is a sweep: add -m to run it. For a list, write {key}=[a,b].")
    elif override.is_discrete_sweep() or override.value_type == ValueType.GLOB_CHOICE_SWEEP:
        values = list(override.sweep_string_iterator())
        lines = [f"{override.get_key_element()}={value}" for value in values]
    else:
        return []
    if key in groups and not override.is_delete():
        for value in values:
            if value not in groups[key]:
                raise unknown(key, value, groups[key])
    # There may be thousands of seeds, and they do not bear on whether the other options fit.
    return lines[:1] if key == "seed" else lines
