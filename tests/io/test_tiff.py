"""TIFF's tags decide the pixels, and its compression never does."""

from importlib.util import find_spec
from io import BytesIO
from itertools import product

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from fdot_prior.errors import InputError
from fdot_prior.findings import collected
from fdot_prior.io.readings.images import read_stack

HAS_CODECS = find_spec("imagecodecs") is not None
needs_codecs = pytest.mark.skipif(not HAS_CODECS, reason="needs imagecodecs")
SHAPE = (4, 5, 7)
STACK = 29 * np.arange(4 * 5 * 7, dtype=np.uint16).reshape(SHAPE)
CODES = {None: 1, "tiff_lzw": 5, "tiff_adobe_deflate": 8, "packbits": 32773, "zstd": 50000}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def read(path, array, shape=SHAPE, **options):
    tifffile.imwrite(path, array, **{"photometric": "minisblack"} | options)
    return read_stack(path, shape)


def retag(path, **values):
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for name, value in values.items():
            tiff.pages[0].tags[name].overwrite(value)


def compress(path, compression):
    """Compress a file's only strip, with an encoder that both stacks have."""
    with tifffile.TiffFile(path) as tiff:
        (start,), (size,) = tiff.pages[0].dataoffsets, tiff.pages[0].databytecounts
    whole, packed = path.read_bytes(), BytesIO()
    Image.frombytes("L", (size, 1), whole[start:]).save(packed, "TIFF", compression=compression)
    with Image.open(packed) as image:
        (offset,), (count,) = image.tag_v2[273], image.tag_v2[279]
    path.write_bytes(whole + packed.getvalue()[offset : offset + count])
    retag(path, Compression=CODES[compression], StripOffsets=len(whole), StripByteCounts=count)


def upright(stored, orientation):
    """As Pillow turns a photograph, whose tag has the same meaning."""
    places = Image.fromarray(np.arange(stored.size, dtype="u1").reshape(stored.shape))
    places.getexif()[274] = orientation
    return stored.ravel()[np.array(ImageOps.exif_transpose(places))]


@pytest.mark.parametrize("compression", [None, "tiff_lzw", "tiff_adobe_deflate", "packbits"])
@pytest.mark.parametrize("kind", ["u1", "u2", "i2", "u4", "i4", "f4", "f8"])
def test_type_byte_order_compression_and_orientation(path, kind, compression):
    stored = (STACK[1].astype(int) - 1500 * (kind[0] != "u")).astype(kind)
    for order, orientation in product("<>", range(1, 9)):
        tag = (274, "H", 1, orientation)
        tifffile.imwrite(path, stored, byteorder=order, extratags=[tag], metadata=None)
        compress(path, compression)
        expected = upright(stored, orientation)
        (image,) = read_stack(path, (1, *expected.shape))
        np.testing.assert_array_equal(image, expected, strict=True)


@needs_codecs
@pytest.mark.parametrize("compression", ["lzw", "zlib", "zstd", "lzma"])
@pytest.mark.parametrize("layout", [{"rowsperstrip": 2}, {"tile": (16, 16)}, {"bigtiff": True}])
def test_predictors(path, compression, layout):
    for kind, order in product(["u2", "i2", "f4", "f8"], "<>"):
        options = {"compression": compression, "predictor": True, "byteorder": order}
        assert np.array_equal(read(path, STACK.astype(kind), **options, **layout), STACK)


@pytest.mark.parametrize("compression", ["tiff_lzw", "tiff_adobe_deflate"])
@pytest.mark.parametrize(("kind", "predictor"), [("u2", 2), ("f4", 3)])
def test_libtiff_s_predictors_in_several_strips(path, compression, kind, predictor):
    stored = (STACK[2] / 3).astype(kind)
    Image.fromarray(stored).save(path, compression=compression, tiffinfo={317: predictor, 278: 2})
    assert np.array_equal(read_stack(path, (1, 5, 7))[0], stored)


def test_packed_12_bit_pixels_are_read_or_their_codec_is_named(path):
    tifffile.imwrite(path, np.array([[0xAB, 0xC1, 0x23]], "u1"), metadata=None)
    retag(path, ImageWidth=2, BitsPerSample=12)
    if HAS_CODECS:
        assert read_stack(path, (1, 1, 2)).tolist() == [[[0xABC, 0x123]]]
    else:
        with pytest.raises(InputError, match=r"packed 12-bit .* imagecodecs"):
            read_stack(path, (1, 1, 2))


def test_an_unknown_compression_is_named(path):
    tifffile.imwrite(path, STACK[0])
    retag(path, Compression=32809)
    with pytest.raises(InputError, match="no codec here for the compression THUNDERSCAN"):
        read_stack(path, (1, 5, 7))


@pytest.mark.parametrize("compression", [None, "tiff_lzw"])
@pytest.mark.parametrize(("kind", "black"), [("u1", 255), ("u2", 65535)])
def test_white_is_zero(path, kind, black, compression):
    tifffile.imwrite(path, np.array([[black, black - 9]], kind), photometric="miniswhite")
    compress(path, compression)
    assert read_stack(path, (1, 1, 2)).tolist() == [[[0, 9]]]


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "truncate": True, "byteorder": ">"},
        {"truncate": True},
        {"planarconfig": "separate"},
        {"planarconfig": "separate", "photometric": "rgb"},
        {"volumetric": True},
        {"ome": True},
    ],
)
def test_other_layouts_of_a_stack(path, options):
    assert np.array_equal(read(path, STACK, **options), STACK)


def test_interleaved_planes_are_images_but_opacity_is_not(path):
    interleaved = np.moveaxis(STACK, 0, -1)
    assert np.array_equal(read(path, interleaved, planarconfig="contig"), STACK)
    with_opacity = read(path, interleaved[..., :2], (1, 5, 7), extrasamples=["unassalpha"])
    assert np.array_equal(with_opacity, STACK[:1])


def test_a_one_directory_stack_that_is_cut_short_is_refused(path):
    read(path, STACK, imagej=True, truncate=True)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match=r"a\.tif"):
        read_stack(path, SHAPE)


@pytest.mark.parametrize(
    ("header", "expected", "severities"),
    [
        ("cf=0\nc0=-32768.0\nc1=1.0", STACK.astype(int) - 32768, []),
        ("cf=0\nc0=-10.0\nc1=0.5", STACK / 2 - 10, ["note"]),
        ("cf=4\nc0=1.0\nc1=0.5", STACK, ["doubtful"]),
        ("unit=mm", STACK, []),
    ],
)
def test_imagej_s_calibration(path, header, expected, severities):
    options = {"description": f"ImageJ=1.54f\nimages=4\n{header}\n", "metadata": None}
    with collected() as findings:
        # ImageJ marks an inverted display in this way, and leaves the counts as they are.
        assert np.array_equal(read(path, STACK, photometric="miniswhite", **options), expected)
    assert [finding.severity for finding in findings] == severities


@pytest.mark.parametrize(("step", "codes"), [(1, []), (-1, ["palette-images"])])
def test_a_palette_that_is_no_grey_ramp_is_doubted(path, step, codes):
    palette = np.tile(257 * np.arange(256, dtype="u2")[::step], (3, 1))
    with collected() as findings:
        read(path, STACK.astype("u1"), photometric="palette", colormap=palette)
    assert [finding.code for finding in findings] == codes
