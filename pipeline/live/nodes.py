"""Which OPC UA node each variable is, by a study's [live] table."""

from collections.abc import Collection, Mapping, Sequence

from asyncua import ua

from ...models.errors import InputError, suggest
from .settings import LiveSettings


def read_nodes(settings: LiveSettings, names: Collection[str]) -> dict[str, str]:
    for name in settings.nodes.keys() - names:
        raise InputError(
            f"[live] nodes.{name}: this is neither a sensor nor an input with a column.{suggest(name, names)}"
        )
    return _checked("nodes", {name: settings.node_of(name) for name in names})


def written_nodes(settings: LiveSettings, columns: Collection[str]) -> dict[str, str]:
    for name in settings.write.keys() - columns:
        raise InputError(f"[live] write.{name}: the estimates have no such column.{suggest(name, columns)}")
    return _checked("write", settings.write)


def node_id(text: str, namespaces: Sequence[str]) -> ua.NodeId:
    """A node as "ns=2;s=Level", or by its namespace's URI as "nsu=urn:plant;s=Level"."""
    if not text.startswith("nsu="):
        return ua.NodeId.from_string(text)
    uri, _, rest = text.removeprefix("nsu=").partition(";")
    if uri not in namespaces:
        raise InputError(f'[live] "{text}": the server has no such namespace.{suggest(uri, namespaces)}')
    return ua.NodeId.from_string(f"ns={namespaces.index(uri)};{rest}")


def namespace_of(text: str) -> str | None:
    return text.removeprefix("nsu=").partition(";")[0] if text.startswith("nsu=") else None


def _checked(key: str, nodes: Mapping[str, str]) -> dict[str, str]:
    for name, text in nodes.items():
        try:
            node_id(text, [namespace_of(text) or ""])
        except (ua.UaError, ValueError):
            raise InputError(
                f'[live] {key}.{name}: expected a node such as "ns=2;s=Level", not "{text}".'
            ) from None
    return dict(nodes)
