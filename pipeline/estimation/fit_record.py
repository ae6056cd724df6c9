from .fitting.record import Comparison

__all__ = ["Comparison"]
