"""The config's schema: typing values by it, and saying in plain words what breaks it."""

import math
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from functools import cache
from typing import TYPE_CHECKING, Any

import yaml

from gflflow.bundle import SCHEMA

if TYPE_CHECKING:
    from jsonschema import ValidationError

Keys = tuple[str, ...]

_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_KINDS = {
    "array": "a list",
    "boolean": "true or false",
    "integer": "a whole number",
    "null": "null",
    "number": "a number",
    "object": "a section of `key: value` lines",
    "string": "text",
}
_BOUNDS = {
    "minimum": "at least",
    "maximum": "at most",
    "exclusiveMinimum": "above",
    "exclusiveMaximum": "below",
}


@cache
def _schema() -> dict[str, Any]:
    return yaml.safe_load(SCHEMA.read_text(encoding="utf-8"))


def rule_for(keys: Keys) -> dict[str, Any]:
    """The part of the schema that governs a key. It is empty where nothing does."""
    rule = _schema()
    for key in keys:
        others = rule.get("items") or rule.get("additionalProperties") or {}
        rule = rule.get("properties", {}).get(key, others)
        if "$ref" in rule:
            rule = _schema()["$defs"][rule["$ref"].rpartition("/")[2]]
    return rule


def known_keys(section: Keys = ()) -> Iterator[Keys]:
    """Every key in a section, at any depth."""
    for key in rule_for(section).get("properties", {}):
        yield (*section, key)
        yield from known_keys((*section, key))


def spell(section: Keys, key: Any) -> str:
    """A key as the schema spells it, whatever its letter case."""
    plain = str(key).strip().lower()
    return plain if plain in rule_for(section).get("properties", {}) else str(key)


def conform(value: Any, keys: Keys = ()) -> Any:
    """Give each value the type that the schema asks for, where it can be read as one.

    YAML alone would take `1e-4` for text and `build: 37` for a number.
    """
    rule = rule_for(keys)
    kinds = rule.get("type", ())
    if not rule:
        return value
    if isinstance(value, Mapping):
        names = [spell(keys, key) for key in value]
        return {n: conform(v, (*keys, n)) for n, v in zip(names, value.values(), strict=True)}
    if value is None and "null" in kinds:
        return None
    if value is None:
        return {} if "object" in kinds else [] if "array" in kinds else None
    if "array" in kinds and ("string" not in kinds or isinstance(value, list | tuple)):
        items = value if isinstance(value, list | tuple) else [value]
        return [conform(item, (*keys, "")) for item in items]
    if isinstance(value, list | tuple):
        return value
    text = str(value).strip().lower()
    if "enum" in rule:
        return text if text in rule["enum"] else value
    if "boolean" in kinds:
        return _BOOLEANS.get(text, value)
    if "number" in kinds or "integer" in kinds:
        return _number(text)
    return str(value) if "string" in kinds and not isinstance(value, bool) else value


def _number(text: str) -> int | float | str:
    try:
        number = float(text)
    except ValueError:
        return text
    if not math.isfinite(number):
        return text
    return int(number) if number.is_integer() else number


def first_fault(config: Any) -> tuple[Keys, str, str] | None:
    """The key, cause and remedy of a way in which a config breaks the schema."""
    from jsonschema import Draft202012Validator

    error = next(Draft202012Validator(_schema()).iter_errors(config), None)
    return None if error is None else _explain(error)


def _explain(error: "ValidationError") -> tuple[Keys, str, str]:
    keys = tuple(key for key in error.absolute_path if isinstance(key, str))
    rule, value, broken = rule_for(keys), error.instance, str(error.validator)
    limit: Any = error.validator_value
    if broken == "additionalProperties":
        key = next(key for key in value if key not in rule["properties"])
        return (*keys, key), f"`{'.'.join((*keys, key))}` is not a setting", _suggest(keys, key)

    remedy = ""
    if broken == "enum":
        wanted = f"one of {', '.join(limit)}"
        if close := get_close_matches(str(value), limit, n=1):
            remedy = f"Did you mean `{close[0]}`?"
    elif broken == "type":
        kinds = [limit] if isinstance(limit, str) else limit
        wanted = " or ".join(_KINDS[kind] for kind in kinds)
        if {"number", "integer"} & set(kinds) and "," in str(value):
            remedy = "Write numbers with a decimal point, and without commas."
        elif "object" in kinds:
            remedy = "Indent its keys below it, with a space after each colon."
    elif broken in _BOUNDS:
        wanted = f"{_BOUNDS[broken]} {limit}"
    elif broken == "pattern":
        wanted = f"written like {rule['examples'][0]}"
    else:
        wanted = "filled in"
    shown = "empty" if value in (None, "") else f"`{str(value)[:60]}`"
    return keys, f"`{'.'.join(keys)}` must be {wanted}, but is {shown}", remedy


def _suggest(section: Keys, key: str) -> str:
    siblings = list(rule_for(section)["properties"])
    everywhere = {keys[-1]: keys for keys in known_keys()}
    name = key.rpartition(".")[2].lower()
    if name not in everywhere and (close := get_close_matches(name, siblings, n=1)):
        return f"Did you mean `{close[0]}`?"
    if close := get_close_matches(name, everywhere, n=1, cutoff=0.75):
        *home, name = everywhere[close[0]]
        place = f"indented under `{'.'.join(home)}:`" if home else "at the top level"
        return f"Did you mean `{name}`, {place}?"
    return f"The settings here are {', '.join(siblings)}."
