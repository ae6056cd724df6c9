"""Reading users' tables, and writing ours."""

from .log import Log
from .reading import read_log
from .sheet import Sheet, read_sheet
from .writing import write_csv

__all__ = ["Log", "Sheet", "read_log", "read_sheet", "write_csv"]
