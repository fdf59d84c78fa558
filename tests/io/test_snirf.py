import h5py
import numpy as np
import pytest

from fdot_prior.errors import InputError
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
    with pytest.raises(InputError, match=r"no continuous-wave fluorescence .* only dataType 1$"):
        read(outside_data / "snirf/Simple_Probe.snirf")
