"""What a reconciliation hands back."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

from .flowsheet import FLOW, Flowsheet, Key, Name
from .mixture import Contamination

if TYPE_CHECKING:
    import pandas as pd

Status: TypeAlias = Literal["redundant", "nonredundant", "observable", "unobservable"]
SIGNIFICANCE = 0.05


class Value(NamedTuple):
    """One row of the result. A figure that does not exist is NaN.

    `probability` is that of a gross error in the reading. `error_size` is the reading less the truth, if it
    is one. `alternatives` are the readings that the balances cannot tell from this one as suspects.
    """

    stream: str
    quantity: str
    measured: float
    reconciled: float
    sd: float
    status: Status
    gross_error: bool
    probability: float
    error_size: float
    error_sd: float
    alternatives: tuple[Key, ...]
    measured_sd: float
    threshold: float
    least_squares: float
    at_bound: bool

    @property
    def key(self) -> Key:
        return Key(self.stream, self.quantity)

    @property
    def correction(self) -> float:
        return self.reconciled - self.measured


@dataclass(frozen=True)
class GlobalTest:
    """Whether noise of the stated sds explains the imbalances, at the 5% level."""

    chi_square: float
    degrees_of_freedom: int
    critical: float
    p_value: float
    passed: bool

    @classmethod
    def of(cls, chi_square: float, degrees_of_freedom: int) -> "GlobalTest":
        from scipy.special import chdtrc, chdtri

        if degrees_of_freedom <= 0:
            return cls(chi_square, 0, math.nan, math.nan, True)
        p_value = float(chdtrc(degrees_of_freedom, chi_square))
        critical = float(chdtri(degrees_of_freedom, SIGNIFICANCE))
        return cls(chi_square, degrees_of_freedom, critical, p_value, p_value >= SIGNIFICANCE)


@dataclass(frozen=True)
class Imbalance:
    """Inflow less outflow at a node, of flow or of flow times a grade. NaN where a term is missing."""

    node: str
    quantity: str
    before: float
    before_sd: float
    after: float


@dataclass(frozen=True, eq=False)
class Reconciliation:
    """`result["feed"]` is a flow or a variable, and `result["feed", "Cu"]` a grade.

    `global_test` is on all the readings, and `remaining_test` on those that are not suspects. `closure` is
    the largest residual of any equation.
    """

    sheet: Flowsheet
    method: str
    contamination: Contamination
    values: Mapping[Key, Value]
    global_test: GlobalTest
    remaining_test: GlobalTest
    closure: float

    def __getitem__(self, name: Name) -> Value:
        return self.values[self.sheet.key(name)]

    @property
    def gross_errors(self) -> list[Value]:
        return [value for value in self.values.values() if value.gross_error]

    def imbalances(self) -> list[Imbalance]:
        """The sd of an imbalance takes the readings as independent."""
        result = []
        for quantity in self.sheet.quantities:
            totals = {node: [0.0, 0.0, 0.0] for node in self.sheet.nodes}
            for stream in self.sheet.streams.values():
                before, variance, after = self._carried(stream.name, quantity)
                for node, sign in ((stream.source, -1), (stream.target, 1)):
                    if node is not None:
                        terms = (sign * before, variance, sign * after)
                        totals[node] = [a + b for a, b in zip(totals[node], terms, strict=True)]
            result += [Imbalance(node, quantity, b, math.sqrt(v), a) for node, (b, v, a) in totals.items()]
        return result

    def table(self) -> "pd.DataFrame":
        """One row for each value: the contents of reconciled.csv."""
        import pandas as pd

        rows = [v._replace(alternatives="; ".join(map(str, v.alternatives))) for v in self.values.values()]  # type: ignore[arg-type]
        return pd.DataFrame(rows, columns=Value._fields)

    def _carried(self, stream: str, quantity: str) -> tuple[float, float, float]:
        flow, grade = self[stream], self[stream, quantity]
        if quantity == FLOW or (flow.measured == 0 and flow.measured_sd == 0):
            return flow.measured, flow.measured_sd**2, flow.reconciled
        variance = (flow.measured * grade.measured_sd) ** 2 + (grade.measured * flow.measured_sd) ** 2
        return (
            flow.measured * grade.measured,
            variance,
            flow.reconciled and flow.reconciled * grade.reconciled,
        )
