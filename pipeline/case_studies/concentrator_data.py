"""The 16-stream concentrator, and the figures that its paper reports.

From M. Alhaj-Dibo, D. Maquin and J. Ragot, "Data reconciliation: a robust approach using contaminated
distribution. Application in mineral processing", preprint hal-00009005v1 (2005). The plant is fictitious.
Arrays have a row for each of flow, y1 and y2, and a column for each stream.
"""

import numpy as np

from ...models.system import Array
from ..reconciliation import Flowsheet, Reconciliation

QUANTITIES = ("flow", "y1", "y2")
STREAMS = range(1, 17)
NODES = {
    "N1": ((1, 4), (2,)),
    "N2": ((2,), (3, 11)),
    "N3": ((3,), (4, 5)),
    "N4": ((5, 10), (6,)),
    "N5": ((6,), (7, 8)),
    "N6": ((7,), (9, 10)),
    "N7": ((11, 16), (12, 13)),
    "N8": ((12, 13), (14,)),
    "N9": ((14,), (15, 16)),
}
"""Each node's streams in and out. These, and the sds, are inferred: they reproduce Table 1."""
SD = np.array([[0.5], [0.1], [0.1]])
THRESHOLDS = np.array([[3.0], [0.75], [0.75]])
"""The paper calls a correction gross when it exceeds these."""


def _grid(text: str) -> Array:
    return np.array([line.split() for line in text.strip().splitlines()], float)


def _errors(*sizes: dict[int, float]) -> Array:
    return np.array([[row.get(stream, 0.0) for stream in STREAMS] for row in sizes])


# Table 1
READINGS = _grid("""
55.88 65.31 61.68  8.38 44.15 55.90 39.05 23.90 20.58 10.33 12.40 17.66  2.66 19.38 12.42 14.77
 3.93  2.73  2.48  4.83  2.13  2.45  2.87  2.05  3.75  4.35  3.57  5.11  8.92  4.18  3.45  4.95
 3.53  3.70  3.54  9.01  3.16  3.57  3.74  5.72  3.34  4.60  4.16  4.32  6.91  4.66  4.24  5.01
""")
ROBUST = _grid("""
56.50 65.07 52.99  8.57 44.42 55.30 31.44 23.86 20.55 10.89 12.08 17.49  2.27 19.76 12.08  7.68
 2.38  2.71  2.52  4.83  2.07  2.52  2.87  2.05  2.09  4.34  3.54  3.47  8.92  4.10  3.54  4.98
 3.46  3.70  3.58  5.30  3.24  3.51  3.76  3.18  3.32  4.60  4.25  4.27  6.90  4.57  4.25  5.07
""")
LEAST_SQUARES = _grid("""
57.30 65.80 54.63  8.50 46.13 56.85 32.97 23.88 22.25 10.72 11.17 19.85  2.71 22.56 11.17 11.39
 2.63  2.89  2.73  4.62  2.38  2.67  3.23  1.91  2.88  3.95  3.68  3.97  8.45  4.51  3.68  5.33
 3.58  4.16  4.16  8.03  3.45  3.68  3.49  3.95  2.91  4.69  4.15  4.30  6.90  4.61  4.15  5.06
""")

ERRORS = _errors({3: 6, 7: 8, 16: 8}, {1: 1.5, 9: 1.5, 12: 1.5}, {4: 4, 8: 2.5})
"""The gross errors of Tables 1 to 4."""
NINE_ERRORS = _errors({3: 6, 7: 8, 16: 8}, {1: 1.5, 9: 1.5, 12: 1.5}, {5: 2, 8: 2, 14: 2})
"""The gross errors of Table 5."""

TABLE_2 = _grid("""
8.69 7.61 7.09 1.55 1.69 1.64 3.71 2.54
7.05 6.08 3.38  1.3 0.87 1.14 0.98 1.77
""")
TABLE_3 = {"robust": (92.5, 99.9, 91.4), "ls": (41.4, 57.2, 55.2)}
TABLE_4 = _grid("""
0.02   25    1    1    1  100    1    1    1   99
0.05   25    1    1    0  100    0    1    1  100
0.30   25    5   45    3  100    0    2    0  100
0.02   50   72   99   99  100   75  100   41  100
0.05   50   77  100  100  100   96  100   59  100
0.30   50   76  100  100  100  100  100   90  100
0.02   75   76  100  100  100  100  100   99  100
0.05   75   76  100  100  100  100  100  100  100
0.30   75   76  100   99  100  100  100  100  100
""")
TABLE_5 = _grid("""
  0   0 100   0   0   0 100   0   0   0   0   0   0   0   0 100
 99   0   0  10   0   0   1   1  98   1   0 100   0   0   0   0
  0   0   0   0 100   0   0  99   0   0   4   2   0 100   0   0
  0   0 100   0   0   0 100   0   0   0   0   0   0   3   0 100
100   0   0  11   6   0  28   1  40  55   0   0 100   0   0   0
  1   0   2   0 100  19   0  67   0   0   0   6   0 100   1   7
""")


def flowsheet(readings: Array, sd: Array = SD) -> Flowsheet:
    """The plant with these readings. With one row of them it has no grades."""
    sheet = Flowsheet(QUANTITIES[1 : len(readings)])
    target, source = ({k: node for node, sides in NODES.items() for k in sides[side]} for side in (0, 1))
    pairs = np.stack([readings, np.broadcast_to(sd, readings.shape)], axis=-1).tolist()
    for k in STREAMS:
        own = {quantity: row[k - 1] for quantity, row in zip(QUANTITIES, pairs, strict=False)}
        sheet.stream(str(k), source.get(k), target.get(k), **own)
    return sheet


def column(result: Reconciliation, name: str = "reconciled") -> Array:
    """One field of every value, by quantity and stream."""
    return np.array([getattr(value, name) for value in result.values.values()]).reshape(len(STREAMS), -1).T
