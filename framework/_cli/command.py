"""The entry point, and the job that Hydra runs."""

import logging
import os
import sys
import warnings
from pathlib import Path

import hydra
from hydra._internal.utils import get_args_parser
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from framework._cli import schema
from framework._cli.files import write_run_folder
from framework._cli.listing import help_text
from framework._cli.preflight import preflight
from framework._cli.tracking import track
from framework._errors import Error

_log = logging.getLogger(__name__)


def main() -> None:
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    try:
        _dispatch()
    except (Error, HydraException, OmegaConfBaseException) as error:
        cause = f"\n{error.__cause__}" if isinstance(error, HydraException) else ""
        sys.exit(f"Error: {error}{cause if error.__cause__ else ''}")
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)


def _dispatch() -> None:
    arguments = get_args_parser().parse_intermixed_args()
    # Hydra's parser wants the overrides in one run, so they go before the flags.
    flags = [each for each in sys.argv[1:] if each not in arguments.overrides]
    sys.argv[1:] = arguments.overrides + flags
    schema.register()
    if not (arguments.hydra_help or arguments.info or arguments.shell_completion):
        request, presets = preflight(arguments)
        if arguments.help:
            _say(help_text(presets, request.shown()).rstrip())
            return
        if arguments.cfg == "job" and not arguments.package:
            _say(request.shown().rstrip())
            return
    # Hydra then passes errors on, instead of printing a traceback of its own.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    hydra.main(str(schema.CONF), "config", version_base="1.3")(_job)()


def _job(config: DictConfig) -> None:
    run = HydraConfig.get()
    folder = Path(run.runtime.output_dir)
    try:
        request = schema.read(config)
        report = request.job.run()
    except Error as error:
        if run.mode != RunMode.MULTIRUN:
            sys.exit(f"Error: {error}")
        # Hydra goes on with the other jobs, and afterwards reports only the first failure.
        _log.error("Job %s failed: %s", run.job.num, error)
        raise
    files = write_run_folder(folder, report, request.as_yaml())
    home = Path(run.runtime.cwd)
    shown = folder.relative_to(home) if folder.is_relative_to(home) else folder
    _say(*report.summary, "", f"Files in {shown}:", "  " + " ".join(file.name for file in files))
    _say(*track(request.tracking, home, request.job.configuration(), report, files))


def _say(*lines: str) -> None:
    try:
        for line in lines:
            print(line, flush=True)
    except BrokenPipeError:
        # The reader has gone, as `head` does. The run should still be tracked.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
