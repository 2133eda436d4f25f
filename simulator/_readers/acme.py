"""Shanghai AI Lab's Acme traces, Seren and Kalos. They extend Helios's columns; a Kalos pod is taken to be a node."""

from soroush_cs._config.files.lines import Row
from soroush_cs._config.files.text import Text

from .._workload.trace import Trace
from . import helios
from .options import Options
from .rows import has


def recognises(row: Row, options: Options) -> bool:
    """Whether the row is Acme's header, which has `gpu_time` beside Helios's columns."""
    return has(row, "gpu_time", "gpu_num", "node_num", "start_time")


def read(text: Text, header: Row, options: Options) -> Trace:
    """As for Helios."""
    return helios.read(text, header, options, "Acme")
