"""TOML configs, for experiments and deployments alike: found by path or by name, and checked key by key."""

import codecs
import difflib
import os
import tomllib
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from harbpd_bridge.errors import HarbpdError, Reason
from harbpd_bridge.paths import expand_home

FORMAT_VERSION = 1
_MAX_BYTES = 1 << 20

_UNDECODED = "\N{REPLACEMENT CHARACTER}"

_Config = TypeVar("_Config", bound=msgspec.Struct)


def _bundled_folder() -> Path:
    package = Path(__file__).parent
    in_wheel = package / "configs"
    return in_wheel if in_wheel.is_dir() else package.parents[1] / "configs"


def find_config(name_or_path: str) -> Path:
    """A file, or else the bundled config that `waist`, `waist.toml` or `configs/waist.toml` names."""
    path = expand_home(name_or_path)
    if os.path.isfile(path):  # noqa: PTH113 - Path's own raises on a name that is too long.
        return path
    bundled = {file.stem: file for file in _bundled_folder().glob("*.toml")}
    name = path.name.removesuffix(".toml")
    if path.parent in (Path(), Path("configs")) and name in bundled:
        return bundled[name]
    raise HarbpdError(
        f"There is no config {name_or_path}. Give a TOML file, or one of: {', '.join(sorted(bundled))}.",
        Reason.NOT_FOUND,
    )


def read_config(path: Path) -> dict[str, Any]:
    """The file's tables, less its `format_version`."""
    text = _read_text(path)
    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = " The file has non-breaking spaces, as text copied from a page may." if "\xa0" in text else ""
        raise HarbpdError(f"{path} is not valid TOML: {error}. Correct that line.{hint}") from error
    # A code page does no harm in a comment, but in a setting its letters cannot be known.
    if _UNDECODED in repr(tables):
        line = next(number for number, each in enumerate(text.split("\n"), 1) if _UNDECODED in each)
        raise HarbpdError(f"{path}, line {line}, is not UTF-8 text. Save the file as UTF-8.")
    version = tables.pop("format_version", FORMAT_VERSION)
    if str(version) != str(FORMAT_VERSION):
        raise HarbpdError(f"{path} has format_version {version!r}; this harbpd reads {FORMAT_VERSION}. Upgrade harbpd.")
    return tables


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise HarbpdError(f"Cannot read {path}: {error.strerror}. Check the path and its permissions.") from error
    if len(raw) > _MAX_BYTES:
        raise HarbpdError(f"{path} is over 1 MB, too large for a config. Check the path.", Reason.PAST_LIMIT)
    encoding = "utf-16" if raw[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"
    return raw.decode(encoding, "replace").replace("\r\n", "\n").replace("\r", "\n")


def convert_config(tables: dict[str, Any], kind: type[_Config], origin: str) -> _Config:
    """Check `tables` against `kind`. `origin` names the file in messages."""
    _refuse_unknown_keys(tables, msgspec.inspect.type_info(kind), origin, "")
    try:
        return msgspec.convert(tables, kind)
    except msgspec.ValidationError as error:
        raise HarbpdError(f"{origin}: {str(error).replace('`$.', '`')}. Correct that setting.") from error


def _refuse_unknown_keys(table: object, kind: msgspec.inspect.Type, origin: str, prefix: str) -> None:
    if not isinstance(table, dict) or not isinstance(kind, msgspec.inspect.StructType):
        return
    fields = {field.encode_name: field.type for field in kind.fields}
    for key, value in table.items():
        if key not in fields:
            close = difflib.get_close_matches(key, fields, n=1)
            hint = f"Did you mean '{close[0]}'?" if close else f"The keys here are: {', '.join(fields) or 'none'}."
            raise HarbpdError(f"{origin}: unknown key '{prefix}{key}'. {hint}")
        _refuse_unknown_keys(value, fields[key], origin, f"{prefix}{key}.")
