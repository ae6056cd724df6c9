"""Writing a fitted study: the user's own file, comments and all, with the results in it."""

import math
import tomllib
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable, Table

from ...models.errors import InputError, PlantcWarning
from ..estimation.fitting.fit import Fit
from .file import decode_study, moved_model, moved_path, with_dotted_names, with_moved_logs
from .fitting import changes
from .schema import Tables
from .study import Study

_OTHER_PATHS = [
    ("control", "plant_model"),
    *(("live", key) for key in ("certificate", "key", "server_certificate")),
]


def fitted_toml(study: Study, fit: Fit, folder: Path) -> str:
    """The text of `study.with_fit(fit)`, with paths that work from `folder`."""
    if study.path is None or study.model_source is None:
        raise InputError("Only a study that was read from a file can be written back.")
    model = moved_model(study.model_source, study.folder, folder)
    wanted = with_moved_logs(
        study.with_fit(fit).tables.given(), lambda file: moved_path(file, study.folder, folder)
    )
    paths = {
        (table, key): wanted[table][key] for table, key in _OTHER_PATHS if wanted.get(table, {}).get(key)
    }
    for (table, key), path in paths.items():
        wanted[table][key] = (moved_model if key == "plant_model" else moved_path)(path, study.folder, folder)
    # TOML can spread a table over a file in many ways, so the edited text is read back and checked.
    with suppress(TOMLKitError, LookupError, TypeError, ValueError):
        document = tomlkit.parse(decode_study(study.path.read_bytes()))
        document["model"] = model
        _set_paths(document, wanted.get("data", {}))
        for table, key in paths:
            document[table][key] = wanted[table][key]
        for title, entries in changes(study, fit).items():
            _change_table(document, title, entries, fit)
        text = tomlkit.dumps(document)
        keys = with_dotted_names(tomllib.loads(text))
        if keys.pop("model") == model and Tables(**keys).model_dump() == Tables(**wanted).model_dump():
            return text
    warnings.warn("fitted.toml could not keep the study's layout and comments.", PlantcWarning, stacklevel=2)
    return tomlkit.dumps({"model": model, **wanted})


def _set_paths(document: Any, data: Mapping[str, Any]) -> None:
    if "file" in data:
        document.setdefault("data", tomlkit.table())["file"] = data["file"]
    if "more" in data:
        more = document["data"].get("more")
        if (
            isinstance(more, list)
            and len(more) == len(data["more"])
            and all(isinstance(m, dict) for m in more)
        ):
            for written, source in zip(more, data["more"], strict=True):
                written["file"] = source["file"]
        else:
            document["data"]["more"] = [_inline(source) for source in data["more"]]


def _change_table(document: Any, title: str, entries: Mapping[str, Any], fit: Fit) -> None:
    document.setdefault(title, tomlkit.table())
    for name, entry in entries.items():
        holder, key = next(_places(document[title], name), (document[title], name))
        if entry is None:
            del holder[key]
        elif isinstance(entry, Mapping) and isinstance(holder.get(key), InlineTable):
            holder[key] = _inline({**holder[key].unwrap(), **entry})  # edited in place, it is spaced badly
        elif isinstance(entry, Mapping) and key in holder:
            for setting, value in entry.items():
                holder[key][setting] = value
        elif isinstance(entry, Mapping):
            holder[key] = _inline(entry)
        else:
            holder[key] = entry
            if isinstance(holder, Table):
                _annotate(document, holder[key], name, fit.sd[name])
    if not document[title]:
        del document[title]


def _annotate(document: Any, item: Any, name: str, sd: float) -> None:
    """Note the sd beside a fitted value, after what the user wrote beside it or beside its unknown."""
    unknown = [holder[key] for holder, key in _places(document.get("unknowns", {}), name)]
    notes = [entry.trivia.comment.lstrip("# ") for entry in (item, *unknown) if hasattr(entry, "trivia")]
    result = f"fitted, sd {sd:.2g}" if math.isfinite(sd) else "fitted, but the log does not determine it"
    item.comment("; ".join(filter(None, [*notes, result])))


def _places(table: Any, name: str) -> Iterator[tuple[Any, str]]:
    """The table and key under which a name is written, be it as "tank.h" or as tank.h."""
    if name in table:
        yield table, name
    for key in table:
        if name.startswith(f"{key}.") and isinstance(table[key], Mapping):
            yield from _places(table[key], name[len(key) + 1 :])


def _inline(entries: Mapping[str, Any]) -> Any:
    table = tomlkit.inline_table()
    table.update(entries)
    return tomlkit.value(f"{{ {table.as_string()[1:-1]} }}")
