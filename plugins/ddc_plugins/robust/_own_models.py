"""What the controllers share that identify their own models."""

from collections.abc import Sequence

import framework
from framework.identification import Identification


class IdentifiesModels:
    """Mix-in for a controller with the option ``identifier``."""

    identifier: str | framework.Identifier
    identification: Identification | None = None
    """The models that it was tuned for. A controller that was loaded from a file has none."""
    _known: Sequence[Identification] = ()

    def reuse_models(self, known: Sequence[Identification]) -> None:
        """Spare ``fit`` the identification if one of these is of the same data."""
        self._known = known

    def _chosen_identifier(self) -> framework.Identifier:
        named = self.identifier
        return framework.create("identifier", named) if isinstance(named, str) else named
