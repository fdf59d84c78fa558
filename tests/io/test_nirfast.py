import numpy as np
import pytest
from mesh_files import block, write

from fdot_prior.errors import InputError
from fdot_prior.io.meshes.reader import read_mesh
from fdot_prior.io.nirfast import is_nirfast, read_nirfast_optics, read_nirfast_optodes

FLUOR = "0.01 0.330033 1.33 0.02 0.164474 1e-009 0.1 0\n"


@pytest.fixture
def nirfast(tmp_path):
    """Writes a set of four nodes with these further files, and gives its stem."""

    def with_files(**files):
        write(tmp_path, "v1.2.elem", *block(1, dim=2))
        for suffix, text in files.items():
            (tmp_path / f"v1.2.{suffix}").write_text(text)
        return tmp_path / "v1.2"

    return with_files


def test_a_bare_set(nirfast):
    stem = nirfast(node="1 0 0\n1 0 1\n1 1 0\n1 1 1\n")
    assert is_nirfast(stem) and not is_nirfast(stem.with_name("other"))
    assert read_mesh(stem).cell_volumes.sum() == 1
    assert read_nirfast_optics(stem) is None
    assert read_nirfast_optodes(stem, 2) is None


@pytest.mark.parametrize("row", ["1,{},{}", "1; {}; {}", "1\t{},0\t{},0", "1 {}D0 {}e+000 % a"])
def test_other_separators(nirfast, row):
    rows = [row.format(x, y) for x in (0, 2) for y in (0, 3)]
    assert read_mesh(nirfast(node="\n".join(rows))).cell_volumes.sum() == pytest.approx(6)


@pytest.mark.parametrize(
    ("param", "emission"),
    [
        ("fluor\n" + 4 * FLUOR, (0.02, 2.00667)),
        (4 * FLUOR, (0.02, 2.00667)),
        ("stnd\n" + 4 * "0.01 0.330033 1.33\n", (0.01, 1)),
        (4 * "0.01 0.330033 1.33\n", (0.01, 1)),
    ],
)
def test_optics(nirfast, param, emission):
    both = read_nirfast_optics(nirfast(param=param))
    for optics, expected in zip(both, [(0.01, 1), emission], strict=True):
        found = np.column_stack([optics.mua, optics.musp, optics.refractive_index])
        np.testing.assert_allclose(found, [[*expected, 1.33]] * 4, rtol=1e-5)


def test_spectral_optics_are_left_with_a_warning(nirfast, caplog):
    assert read_nirfast_optics(nirfast(param="spec\nHbO\nWater\n" + 4 * "0.01 0.4\n")) is None
    assert "type spec" in caplog.text


@pytest.mark.parametrize(
    ("last_row", "cause"),
    [
        ("-" + FLUOR, "line 5: mua"),
        (FLUOR.replace("0.164474", "0"), "line 5: kappa must be positive"),
        (FLUOR.replace("0.164474", "50"), "line 5: kappa is too large"),
        (FLUOR.replace("1.33", "nan"), "line 5: the refractive index"),
        (FLUOR.replace("1.33", "n"), "line 5: 'n' is not a number"),
        ("0.01 0.3", "line 5: 2 numbers"),
        ("", "line 4: 3 rows"),
        (2 * FLUOR, "line 6: 5 rows"),
    ],
)
def test_bad_optics(nirfast, last_row, cause):
    with pytest.raises(InputError, match=cause):
        read_nirfast_optics(nirfast(param="fluor\n" + 3 * FLUOR + last_row))


@pytest.mark.parametrize(
    ("source", "dim", "expected"),
    [
        ("3 4", 2, ("1", [3, 4, 0], 0, "beneath")),
        ("3 4 5", 2, ("1", [3, 4, 0], 1, "beneath")),
        ("3 4 5", 3, ("1", [3, 4, 5], 0, "beneath")),
        ("fixed\n3 4 5 2", 3, ("1", [3, 4, 5], 1, "inside")),
        ("num y x fwhm\n7 4 3 0", 2, ("7", [3, 4, 0], 0, "beneath")),
        ("fixed\nnum x y z\n7 3 4 5", 3, ("7", [3, 4, 5], 0, "inside")),
        ("num x y fwhm ele ip1 ip2 ip3\n7 3 4 0 1 1 0 0", 2, ("7", [3, 4, 0], 0, "inside")),
    ],
)
def test_source_layouts(nirfast, source, dim, expected):
    layout = read_nirfast_optodes(nirfast(source=source, meas="fixed\n1 1 0"), dim)
    found = layout.sources
    assert (*found.ids, *found.positions.tolist(), *found.widths, found.placement) == expected
    assert (layout.detectors.placement, layout.links) == ("surface", None)


OPTODES = {"source": "num x y\n8 0 0\n3 0 1", "meas": "num x y\n2 1 0\n1 1 1"}


@pytest.mark.parametrize("link", ["source detector active\n8 1 1\n8 0 0\n3 2 1\n3 1 1", "1 0\n2 1"])
def test_links(nirfast, link):
    links = read_nirfast_optodes(nirfast(**OPTODES, link=link), 2).links
    assert links.pairs.tolist() == [[0, 1], [0, -1], [1, 0], [1, 1]]
    assert links.active.tolist() == [True, False, True, True]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"source": "distributed\nfixed\nnum x y\n1 0 0"}, "distributed sources"),
        ({"source": "num x y\n1 0 0\n1 0 1"}, "line 3: this num"),
        ({"source": "num x y\n1 0 0 0"}, "line 2: 4 columns"),
        ({"meas": "num x y\n"}, "no rows"),
        ({"link": "source detector active\n8 1 1\n8 5 1"}, "line 3: there is no detector 5"),
        ({"link": "source detector active\n8 1 2"}, "line 2: active must"),
        ({"link": "Tuesday\n8 1 1\n3 1 1"}, "the header must be"),
        ({"meas": "n/a 0 0\n1 1 0"}, "line 1: 'n/a' is not a number"),
        ({"meas": "1 1\n#REF! 0\n1 0"}, "line 2: '#REF!' is not a number"),
        ({"link": "1 2"}, "each of the 2 sources"),
    ],
)
def test_bad_optodes(nirfast, files, cause):
    with pytest.raises(InputError, match=cause):
        read_nirfast_optodes(nirfast(**OPTODES | files), 2)


def test_the_legacy_disc_is_the_current_one(outside_data):
    old, new = (
        read_nirfast_optodes(outside_data / "nirfast" / folder / "circle2000_86_fl", 2)
        for folder in ("circle_fl_legacy", "fl")
    )
    np.testing.assert_array_equal(old.links.pairs, new.links.pairs)
    np.testing.assert_allclose(old.sources.positions, new.sources.positions, atol=0.1)
    np.testing.assert_allclose(old.detectors.positions, new.detectors.positions, atol=0.1)
