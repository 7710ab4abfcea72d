"""The C files of a design."""

from collections.abc import Sequence

from framework._components.capabilities import supports
from framework._components.protocols import Controller
from framework._deploy.c.tables import RealName
from framework._deploy.dual import Constrained
from framework._deploy.export import c_source
from framework._errors import Error

# Tables of more numbers than this fit into few microcontrollers, and would swell every run folder.
_MOST_ENTRIES = 250_000


def c_files(
    controller: Controller, remarks: Sequence[str], real: RealName
) -> tuple[dict[str, str], list[str]]:
    """Return the files by their names, and what the summary must say of them."""
    try:
        source, doubts = c_source(controller, remarks=remarks, real=real)
    except Error as error:
        return {}, [f"There is no C file. {error}"]
    files, notes = {"controller.c": source}, [f"controller.c: {each}" for each in doubts]
    if supports(controller, Constrained):
        name = "controller_constrained.c"
        try:
            files[name], more = c_source(
                controller, remarks=remarks, constrained=True, real=real, most_entries=_MOST_ENTRIES
            )
            notes += [f"{name}: {each}" for each in more if each not in doubts]
        except Error as error:
            notes.append(f"There is no {name}. {error}")
    return files, notes
