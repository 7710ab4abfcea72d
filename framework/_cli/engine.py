"""Driving Hydra. Only this file knows its internals.

``hydra.main`` would compose each configuration three times, and leaves no way to end a sweep.
"""

import contextlib
import dataclasses
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import hydra.version
from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.plugins import Plugins
from hydra.core.utils import configure_log, run_job
from hydra.errors import HydraException, MissingConfigException
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from framework._cli import schema
from framework._errors import Error, unknown
from framework._tasks.conf_folder import CONF

Function = Callable[[DictConfig], object]

_EXTRAS = {"hydra/sweeper/optuna": "tune", "hydra/launcher/submitit": "slurm"}


class Engine:
    def __init__(self, words: Sequence[str]) -> None:
        self.arguments = arguments = get_args_parser().parse_intermixed_args(words)
        self._words = words
        if arguments.config_path:
            raise Error("--config-path is not supported. Add presets with --config-dir.")
        self._name: str = arguments.config_name or "config"
        schema.register()
        path = create_config_search_path(str(CONF))
        if arguments.config_dir:
            extra = Path(arguments.config_dir).resolve()
            if not extra.is_dir():
                raise Error(f"The folder {extra}, given as --config-dir, does not exist.")
            path.prepend("command-line", f"file://{extra}", SearchPathQuery(provider="schema"))
        hydra.version.setbase("1.3")
        self._loader = Hydra("ddc", ConfigLoaderImpl(path)).config_loader

    def choices(self, group: str) -> list[str]:
        return self._loader.get_group_options(group)

    def parse(self, lines: Sequence[str]) -> list[Override]:
        return OverridesParser.create(self._loader).parse_overrides(list(lines))

    def compose(self, lines: Sequence[str]) -> DictConfig:
        """Overrides that are sweeps are left out."""
        return self._loader.load_configuration(self._name, list(lines), RunMode.MULTIRUN)

    def run(self, config: DictConfig, function: Function) -> None:
        context = self._context(config, RunMode.RUN)
        context.callbacks.on_run_start(config=config, config_name=self._name)
        result = run_job(function, config, "hydra.run.dir", None, context)
        context.callbacks.on_run_end(config=config, config_name=self._name, job_return=result)
        # Through `return_value`, Hydra would add a line of its own to the error.
        if isinstance(result._return_value, BaseException):
            raise result._return_value

    def sweeper(self, config: DictConfig, function: Function) -> Callable[[], None]:
        """What runs the sweep. Wrong options of the sweeper or launcher are refused before that."""
        context = self._context(config, RunMode.MULTIRUN)
        sweeper = Plugins.instance().instantiate_sweeper(
            config=config, hydra_context=context, task_function=function
        )
        # The preflight has tried every value. Composing each job once more would only cost time.
        sweeper.validate_batch_is_legal = lambda batch: None  # type: ignore[method-assign]

        def sweep() -> None:
            context.callbacks.on_multirun_start(config=config, config_name=self._name)
            lines = OmegaConf.to_container(config.hydra.overrides.task) or []
            # Jobs are told of the store in another way, and Hydra would print its password.
            sweeper.sweep([each for each in map(str, lines) if not re.match(r"\W*tracking", each)])
            context.callbacks.on_multirun_end(config=config, config_name=self._name)

        return sweep

    def leave_to_hydra(self) -> None:
        """For the flags that only show something of Hydra's own."""
        overrides = self.arguments.overrides
        # Its parser wants the overrides in one run, so they go before the flags.
        sys.argv[1:] = overrides + [each for each in self._words if each not in overrides]
        os.environ["HYDRA_FULL_ERROR"] = "1"
        hydra.main(str(CONF), "config", version_base="1.3")(lambda config: None)()

    def _context(self, config: DictConfig, mode: RunMode) -> HydraContext:
        config.hydra.mode = mode
        configure_log(config.hydra.hydra_logging, config.hydra.verbose)
        return HydraContext(config_loader=self._loader, callbacks=Callbacks(config))


def require_known(config: DictConfig, key: str) -> None:
    """Of Hydra's own options, which would take any name behind a +."""
    node: object = config
    for part in key.split("."):
        if not isinstance(node, DictConfig):
            return
        cls = OmegaConf.get_type(node)
        if dataclasses.is_dataclass(cls):
            names = [field.name for field in dataclasses.fields(cls)]
            if part not in names:
                raise unknown("option", part, names, f" in {key}")
        node = OmegaConf.select(node, part)


@contextlib.contextmanager
def as_user_errors() -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        for start, extra in _EXTRAS.items():
            missing = isinstance(error, MissingConfigException) and error.missing_cfg_file
            if missing and missing.startswith(start):
                raise Error(
                    f"{missing} is not there. It comes with the extra '{extra}': in a clone, "
                    f'run pip install ".[{extra}]".'
                ) from error
        cause = error.__cause__ if isinstance(error, HydraException) else None
        raise Error(f"{error}\n{cause}".strip() if cause else str(error)) from error
