"""The colours of the drawings. Red is kept for what is unobservable, and amber for what competes."""

from .sketch import Mark, Node

INK, LINE, BOX, WHITE = "#1d2733", "#76828f", "#f0f3f7", "#ffffff"

# Each cactus has a strong colour and a tint of it.
_CACTI = (
    ("#0b6fb0", "#cfe4f4"),
    ("#1b8a5a", "#cdebdc"),
    ("#8a5cb8", "#e5d9f2"),
    ("#b86a00", "#f8e2c2"),
    ("#008a96", "#c9ecef"),
    ("#6f7a12", "#e6eabf"),
    ("#3d4bb0", "#d7dbf6"),
    ("#7d5a44", "#e9dbd1"),
)


def node_colours(node: Node) -> tuple[str, str, str]:
    """The fill, the outline and the text."""
    if node.status == "unobservable":
        return "#c43d2f", "#8c2418", WHITE
    if node.status == "competing":
        return "#ffe9b0", "#c98a00", INK
    strong, tint = _CACTI[node.mark[0] % len(_CACTI)] if node.mark else ("#36424f", WHITE)
    if node.role == "sensor":
        return strong, strong, WHITE
    return tint if node.mark and node.mark[1] == "stem" else WHITE, strong, INK


def edge_colour(mark: Mark | None) -> str:
    return _CACTI[mark[0] % len(_CACTI)][0] if mark else LINE


def box_outline(is_root: bool) -> str:
    return "#36424f" if is_root else "#d3dae3"
