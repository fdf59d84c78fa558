"""The grey images in a TIFF file: upright, and with the values that its tags say they stand for."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fdot_prior.errors import bad_input
from fdot_prior.findings import Severity, report
from fdot_prior.instrument.camera.sensor import Stack
from fdot_prior.io.readings.tiff_codecs import require_codecs

if TYPE_CHECKING:
    from tifffile import TiffFile, TiffPage

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE = range(4)
_JPEG = (6, 7, 34892)
# For each value of the tag Orientation: whether rows and columns change places, and then the
# direction of the rows and of the columns.
_ORIENTATIONS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}

# Refuses an image of this (rows, columns) and type, at this place, if it does not suit.
Check = Callable[[tuple[int, ...], np.dtype[np.generic], str], None]
# What there is to say of a stack, so that it is said once and not for each page or file.
Remarks = dict[str, tuple[Severity, str]]


def tiff_images(file: Path, check: Check, remarks: Remarks) -> Iterator[Stack]:
    import tifffile

    with tifffile.TiffFile(file) as tiff:
        for number in range(len(tiff.pages)):
            page, place = tiff.pages.get(number).aspage(), f"page {number + 1}"
            if page.is_reduced or page.is_mask:
                continue
            _require_grey(file, tiff, page, place)
            swap, down, across = _ORIENTATIONS.get(page.tags.valueof(274), (False, 1, 1))
            size = page.imagelength, page.imagewidth
            check(size[::-1] if swap else size, np.dtype(page.dtype or object), place)
            require_codecs(file, page, place)
            if page.compression in _JPEG:
                advice = "JPEG compression may have changed the counts; save the images without it"
                remarks["lossy-images"] = "doubtful", advice
            for stored in _planes(file, tiff, page):
                image = _light(stored, tiff, page, remarks)
                yield (image.T if swap else image)[::down, ::across]


def report_remarks(path: Path, remarks: Remarks) -> None:
    for code, (severity, message) in remarks.items():
        report(code, severity, f"{path}: {message}")


def _require_grey(file: Path, tiff: "TiffFile", page: "TiffPage", place: str) -> None:
    grey = page.photometric in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _PALETTE)
    # Unless told otherwise, tifffile saves a stack of three or four images as planes of colour.
    stack = tiff.is_shaped and page.photometric == _RGB and page.planarconfig == 2
    if page.samplesperpixel > 1 and not (grey or (stack and len(tiff.pages) == 1)):
        cause = f"a colour image, of {page.samplesperpixel} channels; save it as grey"
        raise bad_input(file, cause, place)


def _planes(file: Path, tiff: "TiffFile", page: "TiffPage") -> Iterator[Stack]:
    """A page may hold several images, or describe the first of many that follow it."""
    if len(tiff.pages) == 1 and (tiff.is_imagej or tiff.is_shaped or tiff.is_stk):
        series = tiff.series[0]
        if series.size > page.size and series.dataoffset is not None:
            stored_as = series.dtype.newbyteorder(tiff.byteorder)
            pixels = np.memmap(file, stored_as, "r", series.dataoffset, series.size)
            yield from pixels.reshape(-1, page.imagelength, page.imagewidth)
            return
    # From (separate samples, depth, rows, columns, interleaved samples).
    stored = np.moveaxis(page.asarray().reshape(page.shaped), -1, 0)
    samples = stored.reshape(page.samplesperpixel, -1, page.imagelength, page.imagewidth)
    extras = () if page.photometric == _RGB else page.extrasamples
    opacities = {len(samples) - len(extras) + i for i, kind in enumerate(extras) if kind}
    for index, images in enumerate(samples):
        if index not in opacities:
            yield from images


def _light(stored: Stack, tiff: "TiffFile", page: "TiffPage", remarks: Remarks) -> Stack:
    if tiff.is_imagej:  # Its palettes and its WhiteIsZero are only ways of showing the counts.
        return _calibrated(stored, tiff.imagej_metadata or {}, remarks)
    if page.photometric == _WHITE_IS_ZERO and stored.dtype.kind == "u":
        remarks["white-is-zero"] = (
            "note",
            "the file says that 0 is white, so the values are inverted",
        )
        return stored.dtype.type(2**page.bitspersample - 1) - stored
    if page.photometric == _WHITE_IS_ZERO:
        remarks["white-is-zero"] = (
            "doubtful",
            (
                f"the file says that 0 is white, but {stored.dtype.name} has no value for black. "
                "The values are used as they are stored; check that more light gives a larger value"
            ),
        )
    if page.photometric == _PALETTE and not _is_grey_ramp(page.colormap):
        remarks["palette-images"] = (
            "doubtful",
            (
                "the pixels are numbers of colours in a palette, and are used as counts. Save the "
                "camera's own grey images"
            ),
        )
    return stored


def _is_grey_ramp(palette: Stack | None) -> bool:
    if palette is None:
        return True
    ramp = np.linspace(0, palette.max(), palette.shape[-1])
    return bool(np.allclose(palette, ramp, rtol=0, atol=ramp[1]))


def _calibrated(stored: Stack, header: dict[str, float], remarks: Remarks) -> Stack:
    """ImageJ's function number 0 is the line c0 + c1 x, with which it also saves signed counts."""
    line = header.get("c0", 0), header.get("c1", 1)
    if "c0" not in header or stored.dtype.kind != "u":
        return stored
    if header.get("cf") != 0:
        remarks["imagej-calibration"] = (
            "doubtful",
            (
                "ImageJ's calibration curve is not applied. If the stored values are not "
                "proportional to the light, convert the stack to 32-bit in ImageJ"
            ),
        )
        return stored
    if line == (0, 1):
        return stored
    if line == (-32768, 1) and stored.itemsize == 2:
        return (stored.astype(np.int32) - 32768).astype(np.int16)
    remarks["imagej-calibration"] = (
        "note",
        (f"ImageJ's calibration, {line[0]:g} + {line[1]:g} x, is applied. Give dark in its unit"),
    )
    saturated = stored == np.iinfo(stored.dtype.name).max
    return np.where(saturated, np.inf, line[0] + line[1] * stored.astype(float)).astype(np.float32)
