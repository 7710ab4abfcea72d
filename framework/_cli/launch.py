"""Running what a command line asks for: one job, a sweep, or only its options."""

from collections.abc import Sequence
from pathlib import Path

from framework._cli.engine import Engine, as_user_errors
from framework._cli.files import as_yaml
from framework._cli.job import run_single
from framework._cli.listing import help_text
from framework._cli.outcome import Outcome
from framework._cli.preflight import Command, preflight
from framework._cli.process import say
from framework._cli.request import Reader, Stored
from framework._cli.sweep import run_sweep
from framework._components.description import options_of


def launch(words: Sequence[str], stored: Sequence[Stored] = ()) -> list[Outcome]:
    with as_user_errors():
        engine = Engine(words)
        arguments = engine.arguments
        if arguments.hydra_help or arguments.info or arguments.shell_completion:
            engine.leave_to_hydra()
            return []
        command = preflight(engine, Reader(Path.cwd(), stored=stored))
        if arguments.help:
            say(help_text(engine.choices("experiment"), _options(command)))
        elif arguments.cfg == "job" and not arguments.package:
            say(_options(command))
        elif arguments.cfg:
            engine.leave_to_hydra()
        elif command.is_sweep:
            return run_sweep(engine, command)
        else:
            return [run_single(engine, command)]
    return []


def _options(command: Command) -> str:
    request = command.first
    options = request.job.configuration() | {"tracking": options_of(request.tracking)}
    if command.is_sweep:
        options["sweep"] = options_of(request.objective)
    return as_yaml(options).rstrip()
