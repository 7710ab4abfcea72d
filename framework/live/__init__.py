"""Working on a real plant: links to its signals, and the one paced loop that writes to it.

A plugin offers a link with the hook ``ddc_links``. A task that has ``run_live`` is given one.
"""

from framework.live._link import Link, LinkError
from framework.live._loop import PacedLoop, Sample
from framework.live._study import LiveStudy, LiveTask, SimulatesPlant

__all__ = ["Link", "LinkError", "LiveStudy", "LiveTask", "PacedLoop", "Sample", "SimulatesPlant"]
