"""The command line: Hydra for options, files and MLflow for results."""

from framework._cli.command import main

__all__ = ["main"]
