"""Hydra's view of the installed components, and reading the options back from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import MISSING, DictConfig, OmegaConf

from framework._assembly import GROUPS, DesignJob, Job, assemble, section
from framework._cli.tracking import Tracking
from framework._description import NAME, options_of, parts_of
from framework._errors import unknown
from framework._experiment import Settings
from framework._logs.options import Data
from framework._reference import Reference
from framework._registry import installed
from framework._validation import construct, option_fields

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the folder inside the package; a checkout has it beside the package.
CONF = _PACKAGE / "_conf" if (_PACKAGE / "_conf").is_dir() else _PACKAGE.parent / "conf"

SECTIONS = {"data": Data, "reference": Reference, "tracking": Tracking}
TOP_LEVEL = [*GROUPS, *SECTIONS, *option_fields(Settings), "fallback"]


@dataclass(frozen=True)
class Request:
    """One job of the command, fully checked."""

    job: Job | DesignJob
    tracking: Tracking

    def as_yaml(self) -> str:
        return OmegaConf.to_yaml(self.job.configuration())

    def shown(self) -> str:
        return self.as_yaml() + OmegaConf.to_yaml({"tracking": options_of(self.tracking)})


def register() -> None:
    """Give Hydra a node for each component, with one key per field of its dataclass."""
    store = ConfigStore.instance()
    for group, kind in GROUPS.items():
        for name, entry in installed()[kind].items():
            store.store(group=group, name=name, node={NAME: name, **_unset(entry.cls)})
    sections: dict[str, Any] = {group: {} for group in GROUPS}
    sections |= {name: _unset(cls) for name, cls in SECTIONS.items()}
    base = OmegaConf.create(sections | _unset(Settings))
    # Open sections let any key through to `read`, which refuses a wrong one with the valid choices.
    for name in sections:
        OmegaConf.set_struct(base[name], False)
    store.store(name="ddc_base", node=base)


def read(config: DictConfig) -> Request:
    given = _without_unset(OmegaConf.to_container(config, resolve=True))
    for name in given:
        if name not in TOP_LEVEL:
            raise unknown("option", name, TOP_LEVEL)
    tracking = construct(Tracking, section(given, "tracking"), "tracking")
    return Request(assemble(given), tracking)


def _unset(cls: type) -> dict[str, Any]:
    # Keys start out unset, not at their defaults, so that a plant's defaults can fill them in
    # without ever overriding a user who happens to ask for the dataclass's own default.
    return {name: MISSING for name in option_fields(cls) if name not in parts_of(cls)}


def _without_unset(node: Any) -> Any:
    if not isinstance(node, Mapping):
        return node
    return {key: _without_unset(value) for key, value in node.items() if value != MISSING}
