"""Spectra, extinction coefficients, and readings of bioluminescence."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from fdot_prior import InputError, Optodes
from fdot_prior.io.readings.absolute import read_absolute
from fdot_prior.io.tables.spectra import read_extinction, read_spectrum

DETECTORS = Optodes(np.eye(3), ids=["a", "b", "c"])


def written(folder, text, name="table.csv"):
    (folder / name).write_text(text, "utf-8")
    return folder / name


@given(st.floats(550, 650), st.floats(5, 80), st.booleans())
def test_a_bands_share_is_the_integral_between_its_edges(tmp_path_factory, low, width, falling):
    nm = np.arange(400, 801)[:: -1 if falling else 1]
    rows = "".join(f"{x},{70 * np.exp(-(((x - 600) / 30) ** 2) / 2):.6g}\n" for x in nm)
    file = written(tmp_path_factory.getbasetemp(), f"wavelength,emission\n{rows}")
    share = ndtr((low + width - 600) / 30) - ndtr((low - 600) / 30)
    assert read_spectrum(file, "dye", [(low, low + width), (900, 950)]) == pytest.approx(
        [share, 0], abs=2e-4
    )


@pytest.mark.parametrize(
    "text",
    [
        "600,1\n700,1\n",
        "wavelength,emission,\n600,1,\n700,1,\n",
        "Wavelength (nm);Intensity\n600;0,5\n700;0,5\n",
        "wavelength,Cy5 ex,Cy5 em\n500,1,\n600,0.1,1\n700,,1\n",
        "nm,Cy7 em,Cy5 em\n600,0,1\n700,1,1\n",
        "emission\tlambda\n2\t600\n2\t700\n",
    ],
)
def test_the_dyes_emission_is_found_among_the_columns(tmp_path, text):
    assert read_spectrum(written(tmp_path, text), "Cy5", [(600, 625)]) == pytest.approx([0.25])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("wavelength,a,b\n600,1,1\n700,1,1\n", "give the columns"),
        ("wavelength,excitation\n600,1\n700,1\n", "give the columns"),
        ("wavelength\n600\n700\n", "give the columns"),
        ("wavelength,emission\n0.6,1\n0.7,1\n", "line 2.*in nm"),
        ("wavelength,emission\n600,1\n600,2\n700,1\n", "given twice"),
        ("wavelength,emission\n600,-3\n700,1\n", "not negative"),
        ("wavelength,emission\n800,1\n900,1\n", "emits nothing"),
    ],
)
def test_a_bad_spectrum_is_named(tmp_path, text, words):
    with pytest.raises(InputError, match=f"table.csv.*{words}"):
        read_spectrum(written(tmp_path, text), "Cy5", [(600, 625)])


def test_whole_blood_absorbs_as_the_textbooks_say(tmp_path):
    table = read_extinction(written(tmp_path, "lambda\tHb02\tHb\n790\t756\t890\n810\t864\t717\n"))
    # At the isosbestic point it is 4.3/cm, whatever the oxygenation.
    assert table.mua(800, np.ones(2), np.array([0, 1])) == pytest.approx(0.43, rel=0.01)
    with pytest.raises(InputError, match="700 nm is needed"):
        table.mua(700, np.ones(1), np.ones(1))
    with pytest.raises(InputError, match=r"1/\(cm M\)"):
        read_extinction(written(tmp_path, "nm,HbO2,Hb\n790,0.17,0.2\n810,0.2,0.17\n"))


@pytest.mark.parametrize(
    ("text", "factor"),
    [
        ("detector,emission\na,1\nc,-3\nb,2\n", 1),
        ("Det;Signal (620 nm)\na;1\nb;2\nc;-3\n", 1),
        ("detector,exitance [photons/s/cm²]\na,1\nb,2\nc,-3\n", 0.01),
        ("detector,Radiance (p/sec/cm^2/sr)\na,1\nb,2\nc,-3\n", np.pi / 100),
        ("detector,emission (photons s⁻¹ mm⁻²)\na,1\nb,2\nc,-3\n", 1),
        ("1,2,-3\n", 1),
        ("1\n2\n-3\n", 1),
    ],
)
def test_bioluminescence_is_read_as_exitance(tmp_path, text, factor):
    readings = read_absolute(written(tmp_path, text), DETECTORS, None)
    assert readings.absolute and readings.addresses.tolist() == [[0, 0], [0, 1], [0, 2]]
    assert readings.emission == pytest.approx(factor * np.array([1, 2, -3]))


def test_one_file_may_hold_all_bands(tmp_path):
    file = written(tmp_path, "detector,600,620,sigma\na,1,4,0.5\nb,2,,0.5\nc,3,6,0.5\n")
    readings = read_absolute(file, DETECTORS, {"emission": "620"})
    assert readings.emission.tolist() == [4, 6] and readings.sigma.tolist() == [0.5, 0.5]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("detector,emission (counts)\na,1\n", "give photons/s/mm2"),
        ("detector,radiance\na,1\n", "needs its unit"),
        ("detector,600,620\na,1,2\n", "column emission is needed"),
        ("source,detector,excitation,emission\n1,a,1,1\n", "has an excitation"),
        ("detector,emission\nz,1\n", "line 2"),
    ],
)
def test_bad_bioluminescence_is_named(tmp_path, text, words):
    with pytest.raises(InputError, match=f"table.csv.*{words}"):
        read_absolute(written(tmp_path, text), DETECTORS, None)
