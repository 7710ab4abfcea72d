"""The formats of logs: text, workbooks, MATLAB, HDF5, TDMS, JSON, NumPy, Parquet and others.

Each is told from a file's content. Where two could claim a file, the more particular one has the
higher precedence, and text takes whatever is left.
"""

import framework
from ddc_plugins.log_formats._archives import Compressed, Zip
from ddc_plugins.log_formats._hdf5 import HDF5
from ddc_plugins.log_formats._json_document import JSONDocument
from ddc_plugins.log_formats._klipper import Klipper
from ddc_plugins.log_formats._matlab import Matlab
from ddc_plugins.log_formats._numpy_files import NumPy
from ddc_plugins.log_formats._parquet import Parquet
from ddc_plugins.log_formats._response.reader import FrequencyResponse
from ddc_plugins.log_formats._tdms import TDMS
from ddc_plugins.log_formats._text.reader import Text
from ddc_plugins.log_formats._unsupported import Unsupported
from ddc_plugins.log_formats._workbook import Workbook

__all__: list[str] = []


@framework.hookimpl
def ddc_log_formats() -> dict[str, type]:
    return {
        "compressed": Compressed,
        "hdf5": HDF5,
        "json": JSONDocument,
        "klipper": Klipper,
        "matlab": Matlab,
        "numpy": NumPy,
        "parquet": Parquet,
        "response": FrequencyResponse,
        "tdms": TDMS,
        "text": Text,
        "unsupported": Unsupported,
        "workbook": Workbook,
        "zip": Zip,
    }
