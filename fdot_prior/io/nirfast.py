"""NIRFAST sets: text files with a common stem for the mesh, its optics and its optodes."""

import logging
import re
from pathlib import Path

import numpy as np

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.errors import bad_input
from fdot_prior.findings import report
from fdot_prior.instrument.links import Links, OptodeLayout
from fdot_prior.io.meshes.number_blocks import Passage
from fdot_prior.io.meshes.raw_mesh import Block, RawMesh
from fdot_prior.io.meshes.tetgen import is_tetgen
from fdot_prior.io.text import read_text
from fdot_prior.light.optics import Optics
from fdot_prior.light.optodes import Optodes, Placement

log = logging.getLogger(__name__)

_SUFFIXES = (".node", ".elem", ".param", ".region", ".source", ".meas", ".link")
_NUMBER = r"[-+\u2212]?(?:[.,]?\d|nan\b|inf\b)"
# One word before several numbers is a damaged row, which must not pass for a title.
_FIRST_ROW = re.compile(
    rf'^(?:(?:[^\S\n]|[",;])*{_NUMBER}|(?![#%] )\S+(?:[ \t]+{_NUMBER}\S*){{2,}}[ \t]*$)',
    re.M | re.I,
)
_PARAM_COLUMNS = {"stnd": 3, "fluor": 8}
_OTHER_TYPES = ("spec", "stnd_spn", "stnd_bem", "fluor_bem", "spec_bem")
# Whatever a positive fwhm says, NIRFAST's Gaussian has this standard deviation, in mm.
_GAUSSIAN_WIDTH = 1.0


def is_nirfast(path: Path) -> bool:
    """Whether `path` is a file of a set, or the stem of one."""
    is_stem = not path.is_file() and _member(path, ".node").is_file()
    return (is_stem or path.suffix.lower() in _SUFFIXES) and not is_tetgen(path)


def read_nirfast_mesh(path: Path) -> RawMesh:
    node_text, nodes = _read_nodes(path)
    _, cell_text, cells = _read_table(_member(path, ".elem"))
    shape = {3: "triangle", 4: "tetrahedron"}.get(cells.shape[1])
    if shape is None:
        raise cell_text.row_error(0, f"{cells.shape[1]} columns, where 3 or 4 nodes are expected")
    if shape == "tetrahedron" and nodes.shape[1] == 3:
        raise node_text.row_error(0, "3 columns, where a 3D mesh has 4: boundary flag, x, y, z")
    block = Block(shape, cell_text.whole(cells, "node numbers"), cell_text.row_error)
    _check_complete(cell_text, block.nodes - 1, nodes[:, 0] != 0)

    labels, region = None, _member(path, ".region")
    if region.exists():
        _, text, rows = _read_table(region)
        _check_shape(text, rows, len(nodes), 1)
        labels = text.whole(rows[:, 0], "labels")
    return RawMesh(
        cell_text.path, nodes[:, 1:], node_text.row_error, 1, [block], region.name, labels
    )


def read_nirfast_optics(path: Path) -> tuple[Optics, Optics] | None:
    """The optics of each node at the excitation and the emission wavelength, in 1/mm."""
    file = _member(path, ".param")
    if not file.exists():
        return None
    header, text, rows = _read_table(file)
    kind = next((line[0] for line in header if line[0] in (*_PARAM_COLUMNS, *_OTHER_TYPES)), None)
    if kind in _OTHER_TYPES:
        message = f"{file}: optics of type {kind} are not read, so [optics] must give them"
        report("optics-not-read", "note", message)
        return None
    if header and kind is None:
        raise bad_input(file, f"the type is {header[-1][0][:40]!r}, not fluor or stnd", "line 1")
    kind = kind or ("stnd" if rows.shape[1] <= _PARAM_COLUMNS["stnd"] else "fluor")
    _check_shape(text, rows, len(_read_nodes(path)[1]), _PARAM_COLUMNS[kind])

    index = rows[:, 2]
    text.require(np.isfinite(index) & (index >= 1), "the refractive index must be at least 1")
    excitation = _optics(text, rows[:, 0], rows[:, 1], index)
    if kind == "stnd":
        log.info("%s: type stnd has one set of optics, which serves both wavelengths", file)
        return excitation, excitation
    return excitation, _optics(text, rows[:, 3], rows[:, 4], index)


def read_nirfast_optodes(path: Path, dim: int) -> OptodeLayout | None:
    """The optodes in the set's own unit, and their links. None without .source and .meas."""
    source, meas, link = (_member(path, suffix) for suffix in (".source", ".meas", ".link"))
    if not source.exists() and not meas.exists():
        return None
    sources, fwhm = _read_optodes(source, dim, are_sources=True)
    detectors, _ = _read_optodes(meas, dim, are_sources=False)
    links = _read_links(link, sources, detectors) if link.exists() else None
    return OptodeLayout(sources, detectors, links, fwhm)


def _member(path: Path, suffix: str) -> Path:
    stem = path.with_suffix("") if path.suffix.lower() in _SUFFIXES else path
    capitals = Path(f"{stem}{suffix.upper()}")
    usual = Path(f"{stem}{suffix}")
    return capitals if capitals.exists() and not usual.exists() else usual


def _read_table(file: Path) -> tuple[list[list[str]], Passage, Floats]:
    """The words of each line above the numbers, the text of the numbers, and their values."""
    text = read_text(file)
    first = _FIRST_ROW.search(text)
    if first is None:
        raise bad_input(file, "there are no rows of numbers. Is the file cut short?")
    lines = text[: first.start()].lower().split("\n")
    lines = [line for line in lines if not line.lstrip().startswith(("#", "%"))]
    header = [words for line in lines if (words := re.findall(r"\w+", line))]
    body = Passage(file, text).part(first.start())
    return header, body, body.rows()


def _read_nodes(path: Path) -> tuple[Passage, Floats]:
    _, text, rows = _read_table(_member(path, ".node"))
    if rows.shape[1] not in (3, 4):
        cause = f"{rows.shape[1]} columns, where the boundary flag, x, y and z are expected"
        raise text.row_error(0, cause)
    text.whole(rows[:, 0], "the boundary flag, in the first column,")
    return text, rows


def _check_complete(text: Passage, cells: Ints, on_surface: Bools) -> None:
    """An .elem file has no count, but one that is cut short lays inner nodes bare."""
    if cells.min() < 0 or cells.max() >= len(on_surface) or not on_surface.any():
        return
    if text.text.endswith("\n") and np.bincount(cells.ravel(), minlength=len(on_surface)).all():
        return
    rising = np.sort(cells, axis=1)
    facets = np.vstack([np.delete(rising, corner, axis=1) for corner in range(cells.shape[1])])
    facets, counts = np.unique(facets[~on_surface[facets].all(axis=1)], axis=0, return_counts=True)
    if (counts == 1).any():
        cause = "the mesh is open at nodes that the .node file flags as inner. Is it cut short?"
        raise text.row_error(len(cells) - 1, cause)


def _check_shape(text: Passage, rows: Floats, nodes: int, columns: int) -> None:
    if rows.shape[1] != columns:
        raise text.row_error(0, f"{rows.shape[1]} columns, where there should be {columns}")
    if len(rows) != nodes:
        cause = f"{len(rows):,} rows, but each of the mesh's {nodes:,} nodes needs one"
        raise text.row_error(min(len(rows) - 1, nodes), cause)


def _optics(text: Passage, mua: Floats, kappa: Floats, index: Floats) -> Optics:
    text.require(np.isfinite(mua) & (mua >= 0), "mua must be finite, and not negative")
    text.require(kappa > 0, "kappa must be positive")
    musp = 1 / (3 * kappa) - mua
    text.require(musp > 0, "kappa is too large: musp = 1/(3 kappa) - mua must be positive")
    return Optics(mua, musp, index)


def _read_optodes(file: Path, dim: int, are_sources: bool) -> tuple[Optodes, Floats]:
    """The optodes, and the fwhm of each."""
    header, text, rows = _read_table(file)
    words = {word for line in header for word in line}
    if "distributed" in words:
        raise bad_input(
            file,
            "distributed sources, which all shine at once, are not supported. Remove the line "
            "'distributed' if each was lit in turn",
        )
    text.require(np.isfinite(rows), "the numbers must be finite")
    columns = _optode_columns(header, text, rows, dim, are_sources)
    numbers = text.whole(columns.get("num", np.arange(1.0, len(rows) + 1)), "num")
    is_first = np.isin(np.arange(len(rows)), np.unique(numbers, return_index=True)[1])
    text.require(is_first, "this num is already used above")

    placement: Placement = "surface"
    fwhm: Floats = np.zeros(len(rows))
    if are_sources:
        # NIRFAST takes any header without num to mean fixed.
        is_fixed = bool(words & {"fixed", "ele"} or (header and "num" not in words))
        placement = "inside" if is_fixed else "beneath"
        if is_fixed:
            log.info("%s: as in NIRFAST, fixed sources stay where they are written", file)
        fwhm = columns.get("fwhm", fwhm)
        text.require(fwhm >= 0, "fwhm must not be negative")
    widths = np.where(fwhm > 0, _GAUSSIAN_WIDTH, 0.0)
    positions = np.column_stack([columns[axis] for axis in "xyz" if axis in columns])
    ids = [str(number) for number in numbers]
    return Optodes(positions, widths, ids=ids, placement=placement, origin=str(file)), fwhm


def _optode_columns(
    header: list[list[str]], text: Passage, rows: Floats, dim: int, are_sources: bool
) -> dict[str, Floats]:
    axes = list("xyz"[:dim])
    if header and {"num", "x"} & set(header[-1]):
        names = header[-1]
    else:
        names = [*axes, "fwhm"] if are_sources else list("xyz")
        names = names[: max(rows.shape[1], dim)]
    if len(names) != rows.shape[1]:
        raise text.row_error(0, f"{rows.shape[1]} columns, where {' '.join(names)} are expected")
    if missing := [axis for axis in axes if axis not in names]:
        raise bad_input(text.path, f"there is no column {missing[0]}, and the mesh is {dim}D")
    return dict(zip(names, rows.T, strict=True))


def _read_links(file: Path, sources: Optodes, detectors: Optodes) -> Links:
    header, text, rows = _read_table(file)
    table = text.whole(rows, "the entries")
    if not header:
        return _legacy_links(text, table, sources, detectors)
    if not any(name.startswith(("source", "src")) for name in header[-1]):
        raise bad_input(file, "the header must be 'source detector active', or absent")
    if table.shape[1] < 3:
        raise text.row_error(0, "three columns are expected: source, detector, active")
    if sorted(initials := [name[0] for name in header[-1]]) == list("ads"):
        table[:, :3] = table[:, [initials.index(initial) for initial in "sda"]]
    text.require(np.isin(table[:, 2:], (0, 1)), "active must be 0 or 1")
    active = table[:, 2:].any(axis=1)
    pairs = [
        _places(text, table[:, 0], sources, "source"),
        _places(text, table[:, 1], detectors, "detector", ~active & (table[:, 1] == 0)),
    ]
    return Links(np.column_stack(pairs), active)


def _legacy_links(text: Passage, table: Ints, sources: Optodes, detectors: Optodes) -> Links:
    """Row i lists the detectors of source i, with 0 in a slot that is switched off."""
    if len(table) != len(sources):
        raise bad_input(
            text.path,
            f"{len(table)} rows, but without the header 'source detector active' each of the "
            f"{len(sources)} sources needs one",
        )
    detector = _places(text, table, detectors, "detector", table == 0).ravel()
    source = np.repeat(np.arange(len(table)), table.shape[1])
    return Links(np.column_stack([source, detector]), detector >= 0)


def _places(
    text: Passage, numbers: Ints, optodes: Optodes, role: str, unused: Bools | bool = False
) -> Ints:
    """The place in `optodes` of each number, and -1 in the `unused` slots."""
    known = np.array(optodes.ids).astype(np.int64)
    order = np.argsort(known)
    places = order.take(np.searchsorted(known[order], numbers), mode="clip")
    if (bad := np.argwhere(~((known[places] == numbers) | unused))).size:
        cause = f"there is no {role} {numbers[tuple(bad[0])]} in {optodes.origin}"
        raise text.row_error(bad[0, 0], cause)
    return np.where(unused, -1, places)
