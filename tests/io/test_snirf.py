import h5py
import numpy as np
import pytest

from fdot_prior.errors import InputError
from fdot_prior.findings import collected
from fdot_prior.instrument.ratio import born_ratios
from fdot_prior.io.readings.reader import read_readings
from fdot_prior.io.readings.snirf import read_snirf_optodes

FIELDS = ("sourceIndex", "detectorIndex", "wavelengthIndex", "dataType")
# Wavelengths 1 and 3 are the same laser; 2 is another. There are more than nine channels, so
# that an alphabetical order would show.
CHANNELS = [
    (1, detector, index, kind, scale * detector**power)
    for index, kind, scale, power in [(2, 1, 99, 1), (3, 51, 1, 2), (1, 1, 4, 1)]
    for detector in (4, 3, 2, 1)
]


def write(path, channels, lists=True):
    table = np.array(channels)
    with h5py.File(path, "w") as file:
        file["nirs/metaDataTags/LengthUnit"] = "cm"
        file["nirs/probe/wavelengths"] = [690.0, 830.0, 690.0]
        file["nirs/probe/sourcePos3D"] = [[1.0, 2.0, 3.0]]
        file["nirs/probe/detectorPos3D"] = np.arange(12.0).reshape(4, 3)
        file["nirs/data1/dataTimeSeries"] = table[:, 4] + np.array([[-1], [1], [np.nan]])
        for name, column in zip(FIELDS, table.T, strict=False):
            if lists:
                file[f"nirs/data1/measurementLists/{name}"] = column
                continue
            for number, value in enumerate(column, start=1):
                file[f"nirs/data1/measurementList{number}/{name}"] = value
    return path


def read(path):
    return read_readings(path, *read_snirf_optodes(path))


@pytest.mark.parametrize("lists", [True, False])
def test_fluorescence_is_divided_by_the_light_of_the_same_laser(tmp_path, lists):
    readings = read(write(tmp_path / "a.snirf", CHANNELS[:-1], lists))
    assert readings.addresses.tolist() == [[0, 1], [0, 2], [0, 3]]
    assert born_ratios(readings).values.tolist() == [0.5, 0.75, 1]
    assert readings.dropped == {"empty or not finite": 1}


def test_positions_are_in_millimetres(tmp_path):
    sources, detectors = read_snirf_optodes(write(tmp_path / "a.snirf", CHANNELS))
    assert (sources.positions.tolist(), len(detectors)) == ([[10, 20, 30]], 4)


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        (CHANNELS[:8], "no channel of type 1 has the excitation wavelength, 690 nm"),
        ([*CHANNELS, (1, 1, 2, 51, 1)], "2 pairs of wavelengths"),
        ([*CHANNELS, (1, 5, 3, 51, 1)], "no detector '5'"),
        ([*CHANNELS, (1, 1, 0, 1, 1)], "wavelengthIndex"),
    ],
)
def test_a_bad_recording_is_refused(tmp_path, channels, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path / "a.snirf", channels))


def test_an_ordinary_fnirs_recording_is_refused(outside_data):
    with pytest.raises(InputError, match=r"no fluorescence .* only dataType 1$"):
        read(outside_data / "snirf/Simple_Probe.snirf")


PAIR = [(1, 1, 1, 1, 2), (1, 1, 1, 51, 20)]
LIST = "data1/measurementLists"


def changed(tmp_path, changes, channels=PAIR):
    path = write(tmp_path / "a.snirf", channels)
    with h5py.File(path, "a") as file:
        for name, value in changes.items():
            file["nirs"].pop(name, None)
            if value is not None:
                file["nirs"][name] = value
    return path


@pytest.mark.parametrize(
    ("units", "ratio", "codes"),
    [
        (["V", "mV"], 0.01, []),
        (["µW/cm2", "nW/cm2"], 0.01, []),
        (["mV", ""], 10, []),
        (["V", "nA"], 10, ["mixed-units"]),
    ],
)
def test_data_units(tmp_path, units, ratio, codes):
    with collected() as findings:
        readings = read(changed(tmp_path, {f"{LIST}/dataUnit": units}))
    assert born_ratios(readings).values == pytest.approx([ratio])
    assert [finding.code for finding in findings] == codes


def test_decibels_are_refused(tmp_path):
    with pytest.raises(InputError, match="linear"):
        read(changed(tmp_path, {f"{LIST}/dataUnit": ["dB", "dB"]}))


@pytest.mark.parametrize("unit", ["um", "\xb5m", "\u03bcm", np.bytes_(b"\xb5m"), ["um"]])
def test_micrometres(tmp_path, unit):
    sources, _ = read_snirf_optodes(changed(tmp_path, {"metaDataTags/LengthUnit": unit}))
    np.testing.assert_allclose(sources.positions, [[0.001, 0.002, 0.003]])


@pytest.mark.parametrize("empty", ["data2/dataTimeSeries", "data2/time", f"{LIST}/sourcePower"])
@pytest.mark.parametrize("nothing", [np.zeros((0, 0)), h5py.Empty("f")])
def test_empty_groups_and_fields_are_passed_over(tmp_path, empty, nothing):
    assert born_ratios(read(changed(tmp_path, {empty: nothing}))).values.tolist() == [10]


def test_local_indices_count_on_from_module_to_module(tmp_path):
    channels = [(1, 2, 1, 1, 2), (1, 2, 1, 51, 20), (1, 2, 1, 1, 4), (1, 2, 1, 51, 20)]
    modules = {f"{LIST}/sourceModuleIndex": [1] * 4, f"{LIST}/detectorModuleIndex": [1, 1, 2, 2]}
    modules["probe/useLocalIndex"] = 1
    readings = read(changed(tmp_path, modules, channels))
    assert readings.addresses.tolist() == [[0, 1], [0, 3]]
    assert born_ratios(readings).values.tolist() == [10, 5]
    with pytest.raises(InputError, match=r"useLocalIndex: .* 2 detectors in 2 modules"):
        read(changed(tmp_path, modules, PAIR * 2))


@pytest.mark.parametrize("count", [1, 2, 4])
def test_positions_with_a_column_for_each_optode(tmp_path, count):
    rows = np.arange(3.0 * count).reshape(count, 3)
    _, detectors = read_snirf_optodes(changed(tmp_path, {"probe/detectorPos3D": rows.T}))
    assert np.array_equal(detectors.positions, 10 * rows)


@pytest.mark.parametrize("solid", [None, np.zeros((1, 3)), np.full((1, 3), np.nan)])
def test_a_probe_without_3d_positions(tmp_path, solid):
    changes = {"probe/sourcePos3D": solid, "probe/detectorPos3D": solid}
    with pytest.raises(InputError, match="missing, or all coincide"):
        read(changed(tmp_path, changes))
    path = changed(tmp_path, changes | {"probe/sourcePos2D": [1, 2], "probe/detectorPos2D": [3, 4]})
    for dim, codes in ((3, ["flat-probe"]), (2, [])):
        with collected() as findings:
            assert read_snirf_optodes(path, dim)[1].positions.tolist() == [[30, 40, 0]]
        assert [finding.code for finding in findings] == codes
