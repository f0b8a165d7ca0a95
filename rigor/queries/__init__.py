"""VNN-LIB queries as problems, and their results in the formats of VNN-COMP and of the standard."""

from ..formats.vnnlib.result import ReportedResult, read_result
from .answers import write_result
from .problems import load_query

__all__ = ["ReportedResult", "load_query", "read_result", "write_result"]
