"""Which keys of a case exclude each other, and which need each other."""

from collections.abc import Collection, Iterator
from typing import Any

from fdot_prior.case.schema import BadKey, Key
from fdot_prior.mesh.settings import SURFACE_SUFFIXES, ends_in, is_volume

_DIMENSIONS = {
    "cylinder": ("radius", "height", "size"),
    "sphere": ("radius", "size"),
    "disc": ("radius", "size"),
    "box": ("lengths", "size"),
}
_ALL_DIMENSIONS = tuple(dict.fromkeys(name for names in _DIMENSIONS.values() for name in names))
_OF_SCANS = ("voxel_size", "threshold", "bone", "box")
# The keys for which a section's `file` stands in.
_INSTEAD_OF_FILE = {
    "mesh": ("shape",),
    "optodes": ("sources", "detectors"),
    "data": ("excitation", "emission"),
}


def drop_displaced(values: dict[str, Any], overridden: Collection[Key]) -> None:
    """Remove the keys of the case file that an overridden key excludes."""
    for section, others in _INSTEAD_OF_FILE.items():
        keys = _section(values, section)
        replaced = any((section, other) in overridden and other in keys for other in others)
        if replaced and (section, "file") not in overridden:
            keys.pop("file", None)
    for section, key, other in list(_conflicts(values)):
        if (section, key) in overridden and (section, other) not in overridden:
            values[section].pop(other, None)


def check_rules(values: dict[str, Any]) -> None:
    """Refuse keys that contradict each other. What is merely absent may come later."""
    for section, key, other in _conflicts(values):
        given = f"{section}.{key}"
        if key != "file":
            given += f' = "{values[section][key]}"'
        raise BadKey((section, other), f"this does not go with {given}; remove one of them")
    mesh = values.get("mesh", {})
    if "shape" in mesh:
        if absent := [name for name in _DIMENSIONS.get(mesh["shape"], ()) if name not in mesh]:
            raise BadKey(("mesh", "shape"), f"a {mesh['shape']} needs {' and '.join(absent)}")
    elif "file" not in mesh and (stray := [name for name in _ALL_DIMENSIONS if name in mesh]):
        raise BadKey(("mesh", stray[0]), "this needs mesh.shape")


def _conflicts(values: dict[str, Any]) -> Iterator[tuple[str, str, str]]:
    """Each (section, key, other key that it excludes) of which both are given."""
    for name, others in _INSTEAD_OF_FILE.items():
        if "file" in (keys := _section(values, name)):
            yield from ((name, "file", other) for other in others if other in keys)
    mesh, optodes = _section(values, "mesh"), _section(values, "optodes")
    if "file" in mesh:
        unused = {*_ALL_DIMENSIONS, *_OF_SCANS}
        if is_volume(mesh["file"]) or mesh.get("height_map"):
            unused -= {"size", *_OF_SCANS}
        elif ends_in(mesh["file"], (*SURFACE_SUFFIXES, ".vtk")):
            unused -= {"size"}
        yield from (("mesh", "file", name) for name in mesh if name in unused)
    if "shape" in mesh:
        needed = _DIMENSIONS.get(str(mesh["shape"]), _ALL_DIMENSIONS)
        yield from (("mesh", "shape", n) for n in _ALL_DIMENSIONS if n in mesh and n not in needed)
        yield from (
            ("mesh", "shape", name)
            for name in ("outside", "height_map", *_OF_SCANS)
            if mesh.get(name)
        )
        if mesh.get("unit", "mm") != "mm":  # Shapes are in mm.
            yield "mesh", "shape", "unit"
    if optodes.get("profile") == "point" and "width" in optodes:
        yield "optodes", "profile", "width"


def _section(values: dict[str, Any], name: str) -> dict[str, Any]:
    # Overrides are applied before validation, when a section may still be anything.
    return values[name] if isinstance(values.get(name), dict) else {}
