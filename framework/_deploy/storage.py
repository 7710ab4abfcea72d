"""Saving and loading fitted controllers. docs/deployment.md describes the format."""

import contextlib
import json
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from framework._components.capabilities import supports
from framework._components.description import describe, parts_of, rebuild
from framework._components.extras import Savable
from framework._components.protocols import Controller
from framework._deploy.archive import Damaged, arrays_in
from framework._errors import Error
from framework._registry.components import label_of, name_of
from framework.models import DesignBasis
from framework.supervision import Supervised

FORMAT = 1
_STATE, _BASIS = "state.", "basis."


def basis_of(controller: object) -> DesignBasis | None:
    """Return the models, the range and the verdict of a controller's design, if they are known.

    Args:
        controller: One from ``task=design``, one that identifies its plant, or either from a file.
    """
    found = getattr(getattr(controller, "identification", None), "_design_basis", lambda: None)
    return getattr(controller, "_designed_on", None) or found()


def attach_basis(controller: object, basis: DesignBasis) -> None:
    with contextlib.suppress(AttributeError):  # A class with slots has no room for it.
        object.__setattr__(controller, "_designed_on", basis)


def save(controller: Controller, path: str | os.PathLike[str]) -> None:
    """Write a fitted controller to ``path``, without pickle.

    Args:
        controller: Any built-in controller, or a plugin's that has ``get_state`` and ``set_state``.
        path: The file, which is a NumPy archive. If writing fails, an older file stays as it was.
    """
    if isinstance(controller, Supervised):
        controller.adopt_assignments(warn=False)
        with controller.as_fitted():
            arrays = _arrays_of(controller)
    else:
        arrays = _arrays_of(controller)
    with replacing(path) as file:
        np.savez(file, **arrays)


def _arrays_of(controller: Controller) -> dict[str, Any]:
    label = label_of("controller", controller)
    if not supports(controller, Savable):
        raise Error(f"The controller '{label}' cannot be saved: it needs get_state and set_state.")
    parts = {kind: getattr(controller, kind) for kind in parts_of(type(controller))}
    for kind, part in {"controller": controller, **parts}.items():
        if part is not None and not isinstance(part, str) and name_of(kind, part) is None:
            raise Error(
                f"The {kind} {type(part).__name__} is not installed as a plugin, "
                "so a saved controller could not be loaded again."
            )
    arrays: dict[str, Any] = {
        _STATE + name: np.asarray(value) for name, value in controller.get_state().items()
    }
    if any(array.dtype.hasobject for array in arrays.values()):
        raise Error(f"The state of the controller '{label}' must be arrays of numbers or text.")
    if basis := basis_of(controller):
        arrays |= {_BASIS + name: each for name, each in basis.as_arrays().items()}
    header = json.dumps({"format": FORMAT, "controller": describe("controller", controller)})
    return {"header": header, **arrays}


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of ``path`` once it is complete, and never before."""
    target = Path(path)
    partial = target.parent / f".{target.name}.{uuid.uuid4().hex}"
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise Error(f"Cannot write {target}: {error.strerror}.") from error
    finally:
        if partial.exists():
            partial.unlink()


def load(path: str | os.PathLike[str]) -> Controller:
    """Read a controller written by ``save``. It goes on from where it was saved.

    Args:
        path: A file from ``save``, such as the controller.npz of a run, from this or any earlier
            release. The plugin that offers the controller must be installed.

    Raises:
        Error: The file cannot be read, is damaged, or has a newer format.
    """
    damaged = f"{path} is damaged, or is not a controller written by framework.save"
    try:
        with Path(path).open("rb") as file:
            arrays = arrays_in(file)
        header = json.loads(str(arrays.pop("header")))
        if header["format"] > FORMAT:
            raise Error(
                f"{path} has format {header['format']}, which is newer than this version "
                f"reads (up to {FORMAT}). Upgrade ddc-framework."
            )
        state, basis = (
            {k.removeprefix(prefix): each for k, each in arrays.items() if k.startswith(prefix)}
            for prefix in (_STATE, _BASIS)
        )
        controller: Any = rebuild("controller", header["controller"])
        controller.set_state(state)
        if basis:
            attach_basis(controller, DesignBasis.from_arrays(basis))
    except OSError as error:
        raise Error(f"Cannot read {path}: {error.strerror or error}.") from error
    except Damaged as error:
        raise Error(f"{damaged} ({error}).") from error
    except _DAMAGE as error:
        raise Error(f"{damaged} ({type(error).__name__}: {error}).") from error
    loaded: Controller = controller
    return loaded


# What a controller may raise for entries that are whole, but do not belong together.
_DAMAGE = (
    ArithmeticError,
    AttributeError,
    LookupError,
    MemoryError,
    RuntimeError,
    TypeError,
    ValueError,
)
