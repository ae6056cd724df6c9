"""Reading users' tables, and writing ours. `Study.log` gives a `Log`."""

from .log import Log
from .reading import read_log as read_log
from .sheet import Sheet as Sheet
from .sheet import read_sheet as read_sheet
from .writing import write_csv as write_csv

__all__ = ["Log"]
