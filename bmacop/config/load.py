"""Reads `bmacop.toml`, and words what is wrong with it."""

import codecs
import difflib
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from bmacop import limits
from bmacop.config.ensembles import NamedEnsembleSettings
from bmacop.config.section import BACKSLASH_ADVICE
from bmacop.config.settings import Settings
from bmacop.config.statistics import Exclusion
from bmacop.errors import LimitError, SettingsError

REDIS_URL_VARIABLE = "BMACOP_REDIS_URL"

# Where pydantic speaks of Python's types, and the user has written TOML.
_IN_TOML_TERMS = {
    "tuple_type": "should be a list in square brackets",
    "model_type": "should be a section, with its name in single square brackets",
    "dict_type": "should be a section, with its name in single square brackets",
}


def load_settings(path: str | os.PathLike[str]) -> Settings:
    """Read and validate a settings file. `BMACOP_REDIS_URL` overrides its Redis URL."""
    path = Path(path)
    text = _read(path)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        advice = f"; {BACKSLASH_ADVICE}" if re.search("hex value|Unescaped", str(error)) else ""
        raise SettingsError(f"not valid TOML: {error}{advice}", file=path) from None
    url = os.environ.get(REDIS_URL_VARIABLE)
    if url and isinstance(document.setdefault("redis", {}), dict):
        document["redis"]["url"] = url
    return settings_from(document, path)


def settings_from(document: dict[str, Any], path: Path | None = None) -> Settings:
    """Validate settings given as nested dictionaries, as if read from `path`."""
    folder = path.resolve().parent if path else Path.cwd()
    try:
        return Settings.model_validate(document, context={"folder": folder})
    except ValidationError as error:
        # A misspelt name comes first, because it is often the cause of the other complaints.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        names = [part for part in first["loc"] if isinstance(part, str) and part != "[key]"]
        if first["type"] == "extra_forbidden":
            cause = "unknown setting" + _suggestion(names)
        elif first["type"] == "model_type" and names[:1] == ["ensembles"]:
            cause = "each ensemble is a section of its own, as in [ensembles.gefs]"
        elif first["type"] in ("model_type", "tuple_type") and names == ["exclusions"]:
            cause = "each is a section in double square brackets, [[exclusions]]"
        else:
            cause = re.sub("^(Value error,|Input|String) ", "", first["msg"])
            cause = _IN_TOML_TERMS.get(first["type"], cause)
        raise SettingsError(cause, file=path, place=".".join(names)) from None


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(limits.MAX_SETTINGS_BYTES + 1)
    except FileNotFoundError:
        cause = "no such settings file; name one with --config, or write one with `bmacop init`"
        raise SettingsError(cause, file=path) from None
    if len(content) > limits.MAX_SETTINGS_BYTES:
        raise LimitError(f"larger than {limits.MAX_SETTINGS_BYTES} bytes", file=path)
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise SettingsError(
            "not UTF-8; save it as UTF-8", file=path, place=f"line {line}"
        ) from None
    if not text.strip():
        raise SettingsError("the settings file is empty", file=path)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _suggestion(names: list[str]) -> str:
    """Point to the same name in another section, or else to a similar one, best in this section."""
    known = _dotted_names(Settings) + [("exclusions", key) for key in Exclusion.model_fields]
    if names[0] == "ensembles":
        known += [(*names[:2], key) for key in NamedEnsembleSettings.model_fields]
    section, typed = tuple(names[:-1]), names[-1].lower()
    close = difflib.get_close_matches(typed, {name[-1] for name in known}, n=len(known))
    best = min(
        (name for name in known if name[-1] in close),
        key=lambda name: (name[-1] != typed, name[:-1] != section, close.index(name[-1])),
        default=None,
    )
    return f"; did you mean {'.'.join(best)}?" if best else ""


def _dotted_names(model: type[BaseModel]) -> list[tuple[str, ...]]:
    names: list[tuple[str, ...]] = []
    for name, field in model.model_fields.items():
        names.append((name,))
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            names += [(name, *inner) for inner in _dotted_names(field.annotation)]
    return names
