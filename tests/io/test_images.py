import logging
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from fdot_prior.errors import InputError
from fdot_prior.io.readings.file_order import in_order
from fdot_prior.io.readings.images import read_stack

SHAPE = (12, 5, 7)
STACK = 150 * np.arange(12 * 5 * 7, dtype=np.uint16).reshape(SHAPE)


def save(path, array, **options):
    if path.suffix == ".npy":
        np.save(path, array)
    else:
        tifffile.imwrite(path, array, **{"photometric": "minisblack"} | options)
    return path


@pytest.mark.parametrize("dtype", ["u2", ">u2", "i4", "f4", "f8"])
@pytest.mark.parametrize("name", ["stack.TIF", "stack.npy", "scan [1].tiff"])
def test_one_file_keeps_its_values_and_type(tmp_path, name, dtype):
    stack = read_stack(save(tmp_path / name, STACK.astype(dtype)), SHAPE)
    assert np.array_equal(stack, STACK)
    assert stack.dtype.name == np.dtype(dtype).name


@pytest.mark.parametrize("dtype", ["u2", "f4"])
@pytest.mark.parametrize("compression", [None, "tiff_lzw", "tiff_adobe_deflate", "packbits"])
def test_another_library_s_tiffs_are_read(tmp_path, compression, dtype):
    first, *rest = map(Image.fromarray, STACK.astype(dtype))
    first.save(tmp_path / "a.tif", save_all=True, append_images=rest, compression=compression)
    assert np.array_equal(read_stack(tmp_path / "a.tif", SHAPE), STACK)


def test_numbered_files_are_read_in_natural_order(tmp_path):
    for number, image in enumerate(STACK, 1):
        save(tmp_path / f"ex_{number}.tif", image)
    (tmp_path / "._ex_1.tif").write_bytes(b"resource fork")
    (tmp_path / "notes.txt").write_text("a mouse")
    assert np.array_equal(read_stack(tmp_path, SHAPE), STACK)

    save(tmp_path / "em_1.tif", STACK[0])
    assert np.array_equal(read_stack(tmp_path / "ex_*.tif", SHAPE), STACK)
    with pytest.raises(InputError, match=r"several series.*em_\*\.tif"):
        read_stack(tmp_path, SHAPE)
    save(tmp_path / "ex_3.tif", STACK[2].astype("f4"))
    with pytest.raises(InputError, match=r"ex_3\.tif: it holds float32"):
        read_stack(tmp_path / "ex_*.tif", SHAPE)


@pytest.mark.parametrize("name", ["a.tif", "a.npy"])
@pytest.mark.parametrize(
    ("array", "message"),
    [
        (STACK[:11], "needs 12 images of 7 x 5 pixels.*only 11"),
        (STACK[0], "only 1"),
        (np.vstack([STACK, STACK]), "more than 12"),
        (STACK.transpose(0, 2, 1), "transposed"),
        (STACK[:, :4], "7 columns and 4 rows, but camera.pixels says 7 columns and 5 rows"),
        (STACK.astype(complex), "complex128"),
    ],
)
def test_a_stack_that_does_not_fit_is_refused(tmp_path, name, array, message):
    with pytest.raises(InputError, match=message):
        read_stack(save(tmp_path / name, array), SHAPE)


@pytest.mark.parametrize("name", ["a.tif", "a.npy"])
def test_colour_is_refused(tmp_path, name):
    path = save(tmp_path / name, np.zeros((*SHAPE, 3), "u1"), photometric="rgb")
    with pytest.raises(InputError, match="grey"):
        read_stack(path, SHAPE)


@pytest.mark.parametrize("name", ["a.tif", "a.npy"])
@pytest.mark.parametrize("share", [0, 0.002, 0.05, 0.3, 0.6, 0.9])
def test_a_truncated_file_is_refused(tmp_path, name, share):
    path = save(tmp_path / name, STACK)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=name):
        read_stack(path, SHAPE)


@pytest.mark.parametrize(
    ("name", "shape", "message"),
    [
        ("b.tif", SHAPE, "no such file"),
        ("b*.tif", SHAPE, "no .* files were found"),
        ("a.png", SHAPE, "formats"),
        ("a.tif", (10**8, 5, 7), "limit of 4 GB"),
    ],
)
def test_an_unreadable_stack_is_refused(tmp_path, name, shape, message):
    save(tmp_path / "a.tif", STACK)
    Image.fromarray(STACK[0]).save(tmp_path / "a.png")
    with pytest.raises(InputError, match=message):
        read_stack(tmp_path / name, shape)


def ordered(names):
    return [name.file.stem for name in in_order([Path(f"{name}.tif") for name in names])]


@pytest.mark.parametrize(
    "names",
    [
        "ex_-135 ex_-45 ex_45 ex_135",
        "ex-135 ex-45 ex0 ex+45",
        "ex--135 ex--45 ex-45 ex-135",
        "-20 -10",
        "ex_m135 ex_m45 ex_p45 ex_p135",
        "ex-1 ex-2 ex-10",
        "a1 a1.25 a1.5 a2 a2.5 a10",
        "a_-0,5 a_0,25 a_0,5",
        "s1.2 s1.9 s1.10 s2.1",
        "2024-01-05_s1_-90deg 2024-01-05_s1_0deg 2024-01-05_s2_-90deg",
        "m1 m2 m10",
    ],
)
def test_names_are_ordered_by_the_value_of_their_numbers(names):
    assert ordered(names.split()[::-1]) == names.split()


@given(
    st.lists(st.integers(-1440, 1440), min_size=1, max_size=8, unique=True),
    st.sampled_from(["ex_{:g}", "ex_{:+.2f}deg", "750nm_{:07.2f}", "ex_{}"]),
)
def test_any_angles_are_ordered(quarters, form):
    names = [form.format(quarter / 4) for quarter in quarters]
    assert ordered(names) == [form.format(quarter / 4) for quarter in sorted(quarters)]


@pytest.mark.parametrize(
    ("named", "angles"),
    [
        ([-22.5, 0, 22.5], ()),
        ([0, -10, -20], (0, -10, -20)),
        ([0, -10, -20], (0, 10, 20)),
        ([-10, 0, 10], (10, 0, -10)),
        ([0, 120, 240], (120, 240, 0)),
    ],
)
def test_files_named_by_angle_follow_the_stage_and_the_order_is_told(
    tmp_path, caplog, named, angles
):
    for angle, image in zip(named, STACK, strict=False):
        save(tmp_path / f"ex_{angle}.tif", image)
    with caplog.at_level(logging.INFO, "fdot_prior"):
        assert np.array_equal(read_stack(tmp_path, (3, 5, 7), angles=angles), STACK[:3])
    assert f"in the order {', '.join(map(str, named))}" in caplog.text
