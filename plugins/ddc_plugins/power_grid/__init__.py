"""A four-area power grid with an HVDC link, after Mastroddi, Poland, Larsson and Moffat."""

import framework
from ddc_plugins.power_grid._plant import FourArea

__all__ = ["FourArea"]


@framework.hookimpl
def ddc_plants() -> dict[str, type]:
    return {"four_area": FourArea}
