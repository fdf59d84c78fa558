"""Reads the keys and values of a case as the settings models' annotations describe them.

Nothing here names a key, so a new field of a model needs no change here.
"""

import difflib
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

# Names of sections and keys, and places in lists counted from 0.
Key = tuple[str | int, ...]

BACKSLASH_ADVICE = "write a path with / in place of \\, or in 'single quotes'"
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
# Keys of other programs, for which a key of a similar name would take the wrong number.
_REDUCED = "give the reduced scattering coefficient, musp = mus (1 - g), in 1/mm"
_FOREIGN = {
    **dict.fromkeys(("mus", "musx", "musm", "scattering", "scatteringcoefficient"), _REDUCED),
    **dict.fromkeys(("g", "anisotropy", "anisotropyfactor"), _REDUCED),
    **dict.fromkeys(("kappa", "d", "diffusion"), "give musp = 1 / (3 kappa) - mua, in 1/mm"),
}


class BadKey(Exception):
    """A fault at `key`. Whoever catches it knows the line or the override that set the key."""

    def __init__(self, key: Key, cause: str) -> None:
        self.key = key
        self.cause = cause


def dotted(key: Key) -> str:
    """The key as users write it, with places in lists counted from 1."""
    return ".".join(part if isinstance(part, str) else str(part + 1) for part in key)


def alternatives(annotation: object) -> list[object]:
    """The plain types that an annotation allows."""
    if get_origin(annotation) is Annotated:
        return alternatives(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [kind for member in get_args(annotation) for kind in alternatives(member)]
    return [] if annotation is NoneType else [annotation]


def choices(annotation: object) -> list[object]:
    """The words that an annotation allows."""
    literals = (kind for kind in alternatives(annotation) if get_origin(kind) is Literal)
    return [choice for kind in literals for choice in get_args(kind)]


def entry_of(annotation: object) -> object:
    """The annotation of a list's entries, or None if `annotation` allows no list."""
    lists = (kind for kind in alternatives(annotation) if get_origin(kind) in (tuple, list))
    return next((get_args(kind)[0] for kind in lists), None)


class Schema:
    """The keys under the model `root`."""

    def __init__(self, root: type[BaseModel]) -> None:
        self.root = root

    def member(self, annotation: object, parent: Key, written: str) -> tuple[str, object]:
        """The proper name and the annotation of the key `written` in the section `parent`."""
        if fields := _fields(annotation):
            for name, field in fields.items():
                if name.casefold() == written.strip().casefold():
                    return name, field
            raise BadKey((*parent, written), self._unknown(parent, written, list(fields)))
        for kind in alternatives(annotation):
            if get_origin(kind) is dict:
                label, entry = get_args(kind)
                if label is not int:
                    return written, entry
                if not re.fullmatch(r"[+-]?[0-9]{1,18}", written):
                    cause = f"a label must be a whole number, as in [{dotted(parent)}.1]"
                    raise BadKey((*parent, written), cause)
                return str(int(written)), entry
        raise BadKey((*parent, written), f"{dotted(parent)} takes a value, and has no keys")

    def respell(
        self, value: object, annotation: object, key: Key, locate: Callable[[Path], Path]
    ) -> Any:
        """`value` with keys, choices and numbers in their proper spelling, and located paths."""
        entry = entry_of(annotation)
        if isinstance(value, dict) and entry is not None:
            value = [value]  # [section] written for [[section]]
        if isinstance(value, list) and entry is not None:
            return [self.respell(item, entry, (*key, i), locate) for i, item in enumerate(value)]
        if not isinstance(value, dict):
            return _respell_value(value, annotation, key, locate)
        section = {}
        for written, item in value.items():
            name, field = self.member(annotation, key, written)
            if name in section:
                raise BadKey((*key, name), "this is given twice, in two spellings")
            section[name] = self.respell(item, field, (*key, name), locate)
        return section

    def _unknown(self, parent: Key, written: str, known: list[str]) -> str:
        word = written.casefold()
        fault = "unknown key" if parent else "unknown section"
        if "musp" in known and (advice := _FOREIGN.get(re.sub(r"[\s_-]", "", word))):
            return f"{fault}: {advice}. NIRFAST's and Toast++'s mus is already musp"
        homes = [key for key in _all_keys(self.root, ()) if key[-1] == word]
        close = difflib.get_close_matches(word, known, n=1, cutoff=0.8 if homes else 0.6)
        if close:
            return f"{fault}. Did you mean {close[0]}?"
        if not homes:
            others = {key[-1]: key for key in reversed(list(_all_keys(self.root, ())))}
            homes = [others[name] for name in difflib.get_close_matches(word, others, 1, 0.8)]
        if homes:
            nearest = [dotted(key) for key in homes if len(key) == min(map(len, homes))]
            return f"{fault} here. Did you mean {' or '.join(nearest)}?"
        return f"{fault}. Those allowed here are {', '.join(known)}"


def _fields(annotation: object) -> dict[str, object]:
    for kind in alternatives(annotation):
        if get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel):
            return {name: field.annotation for name, field in kind.model_fields.items()}
    return {}


def _all_keys(annotation: object, parent: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    entry = entry_of(annotation)
    parent += ("1",) * bool(entry)
    for name, field in _fields(entry or annotation).items():
        yield (*parent, name)
        yield from _all_keys(field, (*parent, name))


def _respell_value(
    value: object, annotation: object, key: Key, locate: Callable[[Path], Path]
) -> object:
    kinds = alternatives(annotation)
    if isinstance(value, str) and str not in kinds:
        word = value.strip().casefold()
        for choice in choices(annotation):
            if str(choice).casefold() == word:
                return choice
        if bool in kinds and word in _TRUTH:
            return _TRUTH[word]
        if Path in kinds:
            return locate(_path(value, key))
        if (float in kinds or int in kinds) and re.fullmatch(r"[+-]?\d*\.?\d+(e[+-]?\d+)?", word):
            value = float(word)
    if isinstance(value, float) and value.is_integer() and int in kinds and float not in kinds:
        return int(value)
    return value


def _path(written: str, key: Key) -> Path:
    if not written.strip():
        raise BadKey(key, "the file name is empty")
    if re.search(r"[\x00-\x1f]", written):
        raise BadKey(key, f"the backslash in {written!r} is read as an escape; {BACKSLASH_ADVICE}")
    try:
        return Path(written.strip().replace("\\", "/")).expanduser()
    except RuntimeError:  # A name that begins with ~ and is nobody's home.
        return Path(written.strip())
