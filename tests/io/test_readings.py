import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from fdot_prior.errors import InputError
from fdot_prior.instrument.links import Links
from fdot_prior.instrument.ratio import born_ratios
from fdot_prior.io.readings.reader import read_matrix_pair, read_readings
from fdot_prior.io.tables.optode_table import read_optode_table
from fdot_prior.io.tables.writer import write_readings
from fdot_prior.light.optodes import Optodes

SOURCES, DETECTORS = Optodes(np.zeros((2, 3))), Optodes(np.zeros((3, 3)))
PAIRS = np.array([[0, 0], [0, 1], [0, 2], [1, 0], [1, 1], [1, 2]])
RATIO = np.array([[0.5, 1.5, 2.5], [3.5, -4.5, 5.5]])
EXCITATION = np.array([[2.0, 4, 8], [2, 4, 8]])
EMISSION = RATIO * EXCITATION
LONG = [(s + 1, d + 1, EXCITATION[s, d], EMISSION[s, d]) for s, d in PAIRS.tolist()]
HEADER = "source,detector,excitation,emission\n"


def read(path, **options):
    return read_readings(path, SOURCES, DETECTORS, **options)


def assert_complete(readings):
    assert readings.addresses.tolist() == PAIRS.tolist()
    assert born_ratios(readings).values.tolist() == RATIO.ravel().tolist()
    assert not readings.dropped


@pytest.fixture
def file(tmp_path):
    def write(text, name="data.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(list(row))
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return write


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (HEADER, "{},{},{},{}"),
        ("Source, detector and ratio\nSrc\tDet\tEx (mW)\tEm (mW)\n", "S{}\tD0{}\t{}\t{}"),
        ("source\tdetector\texcitation\temission\n", "Source {}\tDet {}\t{}\t{}"),
        ("# source detector excitation emission\n", "{:.18e} {:.18e} {:.18e} {:.18e}"),
        ("emission|excitation|detector|source|note\n", "{3}|{2}|{1}|{0}"),
        (HEADER + "-,-,(a.u.),(a.u.)\n", "{:.0E},{:.0E},{},{}"),
        ("", HEADER + "{},{},{},{}"),
    ],
)
def test_a_long_table_in_any_order(file, header, row):
    readings = read(file(header + "\n".join(row.format(*cells) for cells in LONG[::-1])))
    assert_complete(readings)
    assert readings.excitation.tolist() == EXCITATION.ravel().tolist()


def test_unusable_channels_are_dropped_and_counted(file):
    rows = "1,1,2,-1,1\n1,2,2,,1\n1,3,NaN,1,1\n2,1,0,1,1\n2,2,-1,1,1\n2,3,2,1,0\n2,0,,,0\n"
    readings = read(file("source,detector,excitation,emission,active\n" + rows))
    assert born_ratios(readings).values.tolist() == [-0.5]
    causes = ["switched off", "empty or not finite", "without positive excitation"]
    assert readings.dropped == dict.fromkeys(causes, 2)


def test_sigma_belongs_to_the_emission_or_else_to_the_ratio(file):
    assert born_ratios(
        read(file("source,detector,excitation,emission,sigma\n1,1,4,2,1"))
    ).sigma == [0.25]
    assert born_ratios(read(file("source,detector,excitation,ratio,sigma\n1,1,4,2,1"))).sigma == [1]


def test_repeated_pairs_are_kept_in_a_fixed_order(file, caplog):
    for rows in ("1,1,1,3\n1,1,1,2\n", "1,1,1,2\n1,1,1,3\n"):
        assert born_ratios(read(file(HEADER + rows))).values.tolist() == [2, 3]
    assert "repeat a source-detector pair" in caplog.text


def test_a_number_that_looks_cut_short_gets_a_warning(file, caplog):
    read(file(HEADER + "\n".join("{},{},{:e},{:e}".format(*row) for row in LONG)[:-4]))
    assert "line 7: the last number looks cut short" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "1,1,1,1\n1,4,1,1\n", "line 3: there is no detector '4'"),
        (HEADER + "0,1,1,1\n", "numbered from 0"),
        (HEADER + "D1,S1,1,1\n", "no source 'D1'"),
        (HEADER + "1,1,1,1\n1,2,1", "line 3: the row is cut short"),
        (HEADER + "1,1,0,1\n", r"no channel can be used \(1 without positive excitation"),
        (HEADER + "1,1,1,high\n", "line 2: in column 4, 'high' is not a number"),
        ("source,detector,emission\n1,1,1\n", "needs excitation and emission, or ratio"),
        ("source det active amplitude phase\n1 1 1 1 0\n", "no fluorescence"),
        ("source,detector,ratio,sigma\n1,1,1,-1\n", "line 2: sigma is -1"),
        ("source,detector,ratio,sigma (%)\n1,1,1,5\n", "sigma is in '%'"),
        ("source,detector,ratio,active\n1,1,1,maybe\n", "line 2: active must be 1 or 0"),
        ("1,1,2,1\n1,2,4,6\n1,3,8,20\n2,1,2,7\n", "neither.*4 rows of 4 cells"),
        ("1,2,3\n4,5\n", "line 2: the row is cut short"),
        ("source,1,2,2\n1,1,1,1\n2,1,1,1\n", "'2' comes twice"),
        ("just words\n", "neither"),
    ],
)
def test_bad_readings_are_refused(file, text, message):
    with pytest.raises(InputError, match=message):
        read(file(text))


@pytest.mark.parametrize(
    "text",
    [
        "0.5,1.5,2.5\n3.5,-4.5,5.5\n",
        "Born ratio;;\n0,5;1,5;2,5;\n3,5;-4,5;5,5;\n",
        ",3,1,2\n2,5.5,3.5,-4.5\n1,2.5,0.5,1.5\n",
        "0,3,1,2\n2,5.5,3.5,-4.5\n1,2.5,0.5,1.5\n",
        "source,3,1,2\n2,5.5,3.5,-4.5\n1,2.5,0.5,1.5\n",
        "Run 7\n  D3 D1 D2\nS2 5.5 3.5 -4.5\nS1 2.5 0.5 1.5\n",
        "  3 1 2\n2 5.5 3.5 -4.5\n1 2.5 0.5 1.5\n",
        "D3,D1,D2\n2.5,0.5,1.5\n5.5,3.5,-4.5\n",
        "3,1,2\n2.5,0.5,1.5\n5.5,3.5,-4.5\n",
        "S2,3.5,-4.5,5.5\nS1,0.5,1.5,2.5\n",
        "Born ratio\n0.5 1.5 2.5\n3.5 -4.5 5.5\n",
        "0.5,3.5\n1.5,-4.5\n2.5,5.5\n",
        ",S1,S2\nD1,0.5,3.5\nD2,1.5,-4.5\nD3,2.5,5.5\n",
    ],
)
def test_a_matrix_with_or_without_ids(file, text):
    assert_complete(read(file(text)))


def test_a_matrix_with_gaps(file):
    readings = read(file(",0.5,\n1.5,NaN,\n"))
    assert (readings.addresses.tolist(), born_ratios(readings).values.tolist()) == (
        [[0, 1], [1, 0]],
        [0.5, 1.5],
    )
    assert read(file(",3\n2,0.5\n")).addresses.tolist() == [[1, 2]]


def test_a_pair_of_matrices(tmp_path, caplog):
    np.savetxt(tmp_path / "x.txt", EXCITATION)
    np.save(tmp_path / "m.npy", EMISSION.T)
    assert_complete(read_matrix_pair(tmp_path / "x.txt", tmp_path / "m.npy", SOURCES, DETECTORS))
    assert "transposed" in caplog.text


def test_workbooks(workbook):
    table = [["Mouse 3"], [], [None, *HEADER.strip().split(",")], *([None, *row] for row in LONG)]
    assert_complete(read(workbook(Notes=[["laser", 785]], Run=table)))
    labelled = [[None, None, 1, 2, 3], [None, 2, *EMISSION[1]], [None, 1, *EMISSION[0]]]
    assert_complete(read(workbook(Excitation=EXCITATION, Emission=labelled)))
    mixed = [["source", "detector", "ratio"], [1, 1, 1.125], [1, 2, "0,5"]]
    assert born_ratios(read(workbook(A=mixed))).values.tolist() == [1.125, 0.5]
    with pytest.raises(InputError, match="'A', 'B' could each be meant"):
        read(workbook(A=table, B=table))
    with pytest.raises(InputError, match="sheet 'A', row 10: =1/2 has no value"):
        read(workbook(A=[*table, [None, 1, 1, 1, "=1/2"]]))


def save_mat73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.atleast_2d(array).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")


SAVERS = [
    ("a.npz", lambda path, arrays: np.savez(path, **arrays)),
    ("a.mat", scipy.io.savemat),
    ("a.mat", lambda path, arrays: scipy.io.savemat(path, {"data": arrays})),
    ("a.mat", save_mat73),
]


@pytest.mark.parametrize(("name", "save"), SAVERS)
def test_named_arrays(tmp_path, name, save):
    path = tmp_path / name
    for arrays in (
        {"Excitation": EXCITATION, "Emission": EMISSION, "wavelength": 785.0},
        {"anything": RATIO},
        {"ratio": RATIO[::-1], "source": np.array([2.0, 1.0])},
        dict(zip(HEADER.strip().split(","), np.array(LONG[::-1]).T, strict=True)),
    ):
        save(path, arrays)
        assert_complete(read(path))
    save(path, {"ratio": RATIO[:, :2]})
    assert born_ratios(read_readings(path, SOURCES, SOURCES)).values.tolist() == [
        0.5,
        1.5,
        3.5,
        -4.5,
    ]


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"ratio": RATIO.astype(object)}, "plain arrays"),
        ({"ratio": RATIO * 1j}, "complex"),
        ({"ratio": RATIO.ravel()}, r"the shape is \(6,\)"),
        ({"a": RATIO, "b": RATIO}, "there is a, b"),
    ],
)
def test_bad_arrays_are_refused(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.npz")


@pytest.mark.parametrize("suffix", ["npz", "npy", "mat", "xlsx", "snirf", "xls"])
def test_a_file_that_is_not_what_its_name_says(file, suffix):
    with pytest.raises(InputError, match=r"damaged|save it as"):
        read(file(HEADER * 9, f"data.{suffix}"))


def test_legacy_paa_follows_the_links(file):
    links = Links(np.array([[1, 2], [1, -1], [0, 1]]), np.array([True, False, True]))
    readings = read(file("flamplitude\n3e-009\nNaN\n5e-009\n", "a.paa"), links=links)
    assert (readings.addresses.tolist(), born_ratios(readings).values.tolist()) == (
        [[0, 1], [1, 2]],
        [5e-9, 3e-9],
    )
    assert readings.calibrated and readings.dropped == {"switched off": 1}
    with pytest.raises(InputError, match="1 rows follow, but there are 3 links"):
        read(file("flamplitude\n1\n", "a.paa"), links=links)
    own = read(file("source det active xamplitude flamplitude\n1 1 1 0 4", "a.paa"), links=links)
    assert own.calibrated and own.addresses.tolist() == [[0, 0]]


@given(st.lists(st.floats(1e-100, 1e100), min_size=12, max_size=12), st.permutations(range(6)))
def test_written_readings_read_back_exactly(tmp_path_factory, values, order):
    path = tmp_path_factory.getbasetemp() / "readings.csv"
    x, m = np.reshape(values, (2, 6))
    sources = Optodes(np.zeros((2, 3)), ids=["=A1", "#2"])
    write_readings(path, sources.ids, DETECTORS.ids, PAIRS[order], x[order], m[order])
    assert born_ratios(read_readings(path, sources, DETECTORS)).values.tolist() == (m / x).tolist()


@pytest.mark.parametrize(
    ("name", "options", "columns"),
    [
        ("cylinder/data.csv", {"delimiter": ","}, [2, 3]),
        ("nirfast/mouse_head_3d/Mouse_head_data.paa", {}, [4, 6]),
    ],
)
def test_outside_readings_agree_with_numpy(outside_data, name, options, columns):
    optodes, _ = read_optode_table(outside_data / "cylinder/sources.csv")
    rows = np.loadtxt(outside_data / name, skiprows=1, **options)
    rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
    readings = read_readings(outside_data / name, optodes, optodes)
    np.testing.assert_array_equal(readings.addresses, rows[:, :2] - 1)
    np.testing.assert_array_equal(
        born_ratios(readings).values, rows[:, columns[1]] / rows[:, columns[0]]
    )
    assert not readings.calibrated


def long_table(header, rows=LONG, delimiter=","):
    return "\n".join([header, *(delimiter.join(map(str, row)) for row in rows)]) + "\n"


@pytest.mark.parametrize(
    "headings",
    [
        "Ex 750nm,Em 800nm",
        "I_ex,I_em",
        "Iex750 (V),Iem800 (V)",
        "750 nm exc.,fluo counts",
        "phi_x,phi_m",
    ],
)
def test_everyday_headings(file, headings):
    assert_complete(read(file(long_table(f"Source,Detector,{headings}"))))


def test_headings_with_blanks_between_blanks(file):
    assert_complete(read(file(long_table("src det Ex 750 nm Em 800nm", delimiter=" "))))


def test_a_known_heading_beats_a_likely_one(file):
    rows = [(*row, 7, 7) for row in LONG]
    assert_complete(read(file(long_table("s,d,I_ex,emission,em raw,ex dark", rows))))


def test_the_user_says_which_heading_is_which(file, tmp_path):
    path = file(long_table("Laser,PMT,750,Em 800nm,Em 830nm", [(*row, 7) for row in LONG]))
    columns = {"source": "laser", "detector": "PMT", "excitation": "750"}
    with pytest.raises(InputError, match=r"both give emission.*data\.columns"):
        read(path, columns=columns)
    assert_complete(read(path, columns=columns | {"emission": "Em 800nm"}))
    with pytest.raises(InputError, match=r"data\.columns\.emission is 'Em', but .* Em 830nm"):
        read(path, columns=columns | {"emission": "Em"})
    np.savez(tmp_path / "a.npz", a=EXCITATION, b=EMISSION, emission=RATIO)
    assert_complete(read(tmp_path / "a.npz", columns={"excitation": "a", "emission": "b"}))


def test_units_in_the_header_are_converted(file):
    rows = [(s, d, ex, 1000 * em, 500) for s, d, ex, em in LONG]
    readings = read(file(long_table("s,d,ex (V),em (mV),sigma", rows)))
    np.testing.assert_allclose(readings.emission, EMISSION.ravel())
    np.testing.assert_allclose(readings.sigma, 0.5)


LINK = np.c_[PAIRS + 1.0, np.ones(6)][::-1]
X, FL = EXCITATION.reshape(-1, 1)[::-1], EMISSION.reshape(-1, 1)[::-1]


@pytest.mark.parametrize(
    "struct",
    [
        {"link": LINK, "amplitudex": X, "amplitudefl": FL, "phix": np.ones((9, 2), complex)},
        {"link": LINK[:, :2], "paax": np.c_[X, 0 * X], "paafl": np.c_[FL, 0 * X]},
        {"link": np.r_[[[9, 9, 0]], LINK], "amplitudex": X, "amplitudefl": FL},
        {"link": [[1, 2, 3], [1, 2, 3]], "amplitudex": X[::-1], "amplitudefl": FL[::-1]},
    ],
)
def test_nirfast_s_data_struct_beside_its_mesh(tmp_path, struct):
    mesh = {"link": LINK[::-1], "source": {"coord": np.ones((2, 3))}}
    scipy.io.savemat(tmp_path / "a.mat", {"data": struct, "mesh": mesh})
    assert_complete(read(tmp_path / "a.mat"))


def test_links_that_are_switched_off_or_do_not_fit(tmp_path):
    link = np.r_[LINK[:-1], [[1, 0, 0]]]
    scipy.io.savemat(tmp_path / "a.mat", {"link": link, "amplitudex": X, "amplitudefl": FL})
    readings = read(tmp_path / "a.mat")
    assert born_ratios(readings).values.tolist() == RATIO.ravel()[1:].tolist()
    assert readings.dropped == {"switched off": 1}
    scipy.io.savemat(tmp_path / "a.mat", {"link": link[2:], "amplitudefl": FL})
    with pytest.raises(InputError, match=r"link: the shape is \(4, 3\), but 6 readings"):
        read(tmp_path / "a.mat")
