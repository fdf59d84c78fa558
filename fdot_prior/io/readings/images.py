"""Read a stack of grey images: a TIFF, a `.npy`, or a folder or pattern of numbered files."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fdot_prior.errors import InputError, bad_input
from fdot_prior.instrument.camera.sensor import Stack
from fdot_prior.io.tables.ids import natural_order
from fdot_prior.io.text import require_file

MAX_STACK_BYTES = 4 * 10**9
SUFFIXES = (".tif", ".tiff", ".npy")


def read_stack(path: Path, shape: tuple[int, int, int], *, or_one: bool = False) -> Stack:
    """The stack at `path`, in the type that it is stored in.

    Args:
        shape: The (images, rows, columns) that it must have.
        or_one: Accept a single image too.
    """
    images, rows, columns = shape
    _check_size(path, shape, 1)
    stack, count = np.empty(0), 0
    for file in _files(path):
        for image in _images(file, (rows, columns)):
            if count == 0:
                _check_size(path, shape, image.itemsize)
                stack = np.empty(shape, image.dtype.newbyteorder("="))
            elif image.dtype.name != stack.dtype.name:
                cause = f"it holds {image.dtype.name}, but the images before it {stack.dtype.name}"
                raise bad_input(file, cause)
            if count == images:
                raise _wrong_count(path, f"more than {images}", shape, or_one)
            stack[count] = image
            count += 1
    if count != images and not (or_one and count == 1):
        raise _wrong_count(path, f"only {count}", shape, or_one)
    return stack[:count]


def _check_size(path: Path, shape: tuple[int, int, int], pixel_bytes: int) -> None:
    images, rows, columns = shape
    if images * rows * columns * pixel_bytes > MAX_STACK_BYTES:
        raise bad_input(
            path,
            f"{images} images of {columns} x {rows} pixels are past the limit of "
            f"{MAX_STACK_BYTES / 1e9:g} GB for a stack; crop or bin them first",
        )


def _wrong_count(path: Path, found: str, shape: tuple[int, int, int], or_one: bool) -> InputError:
    images, rows, columns = shape
    return bad_input(
        path,
        f"the case needs {'1 or ' * or_one}{images} images of {columns} x {rows} pixels, one for "
        f"each view of each source, but this stack has {found}",
    )


def stack_exists(path: Path) -> bool:
    return os.path.lexists(path) or (_is_pattern(path) and any(path.parent.glob(path.name)))


def _is_pattern(path: Path) -> bool:
    return not path.exists() and bool(re.search(r"[*?[]", path.name))


def _files(path: Path) -> list[Path]:
    if path.is_dir():
        found = list(path.iterdir())
    elif _is_pattern(path):
        found = list(path.parent.glob(path.name))
    else:
        return [path]
    # macOS leaves a hidden "._" twin beside every file on a memory stick.
    files = [f for f in found if f.suffix.lower() in SUFFIXES and not f.name.startswith(".")]
    if not files:
        raise bad_input(path, f"no {', '.join(SUFFIXES)} files were found")
    series = sorted({re.sub(r"\d+", "*", file.name) for file in files})
    if path.is_dir() and len(series) > 1:
        cause = f"the folder holds several series; name one, such as {path / series[0]}"
        raise bad_input(path, cause)
    return sorted(files, key=lambda file: natural_order(file.name))


def _images(file: Path, shape: tuple[int, int]) -> Iterator[Stack]:
    require_file(file)
    if file.suffix.lower() not in SUFFIXES:
        raise bad_input(file, f"images must be in one of the formats {', '.join(SUFFIXES)}")
    reader = _npy_images if file.suffix.lower() == ".npy" else _tiff_images
    try:
        yield from reader(file, shape)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each decoder fails in its own way.
        cause = f"the file is cut short, damaged, or not in the format of its name ({error})"
        raise bad_input(file, cause) from error


def _npy_images(file: Path, shape: tuple[int, int]) -> Iterator[Stack]:
    array = np.lib.format.open_memmap(file, mode="r")
    if array.ndim not in (2, 3) or (array.shape[-2:] != shape and array.shape[:2] == shape):
        expected = f"(images, {shape[0]}, {shape[1]})"
        raise bad_input(file, f"the array is {array.shape}, but grey images need {expected}")
    _check_image(file, array.shape[-2:], array.dtype, shape)
    yield from array.reshape(-1, *shape)


def _tiff_images(file: Path, shape: tuple[int, int]) -> Iterator[Stack]:
    import tifffile

    with tifffile.TiffFile(file) as tiff:
        for number in range(len(tiff.pages)):
            page = tiff.pages.get(number).aspage()
            if page.is_reduced:  # A thumbnail.
                continue
            place = f"page {number + 1}"
            if page.samplesperpixel > 1:
                cause = f"a colour image, of {page.samplesperpixel} channels; save it as grey"
                raise bad_input(file, cause, place)
            _check_image(file, page.shape, np.dtype(page.dtype or object), shape, place)
            known = page.compression in tifffile.TIFF.DECOMPRESSORS
            yield page.asarray() if known else _pillow_page(file, number).astype(page.dtype)


def _pillow_page(file: Path, number: int) -> Stack:
    """For LZW, which tifffile cannot decode unaided. Pillow comes with Matplotlib."""
    from PIL import Image

    with Image.open(file) as image:
        image.seek(number)
        return np.array(image)


def _check_image(
    file: Path,
    found: tuple[int, ...],
    dtype: np.dtype[Any],
    shape: tuple[int, int],
    place: str | None = None,
) -> None:
    if dtype.kind not in "iuf":
        raise bad_input(file, f"the pixels are {dtype.name}, not integers or floats", place)
    if found != shape:
        advice = "is it transposed?" if found == shape[::-1] else "give the size as it is stored"
        raise bad_input(
            file,
            f"the image has {found[-1]} columns and {found[0]} rows, but camera.pixels says "
            f"{shape[1]} columns and {shape[0]} rows: {advice}",
            place,
        )
