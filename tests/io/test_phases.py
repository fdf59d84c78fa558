"""Phases and histograms in each kind of file."""

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from fdot_prior import InputError, Optodes
from fdot_prior.findings import collected
from fdot_prior.io.readings.histograms import Histograms
from fdot_prior.io.readings.reader import read_readings

OPTODES = Optodes([(0, 0)]), Optodes([(1, 0), (2, 0)])
HEADER = "source,detector,excitation,emission,excitation_phase,emission_phase"
RATIOS = np.array([0.5 * np.exp(-1j * np.radians(30)), 0.25 * np.exp(-1j * np.radians(45))])
TIMES = 0.025 * np.arange(500)


def read(path, frequencies=None, columns=None):
    return read_readings(path, *OPTODES, None, columns, frequencies)


def table(folder, text, name="data.csv"):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", f"{HEADER}\n1,2,4,1,350,35\n1,1,2,1,10,40"),
        ("a.csv", f"{HEADER},frequency\n1,1,2,1,10,40,100\n1,2,4,1,0,45,100\n1,1,9,9,9,9,50"),
        ("a.csv", "source,detector,ratio,emission phase (rad)\n1,1,.5,.5235988\n1,2,.25,.7853982"),
        (
            "a.paa",
            "source det active xphase xamplitude flphase flamplitude\n"
            "1 1 1 10 2 40 1\n1 2 1 350 4 35 1",
        ),
    ],
)
def test_tables_give_complex_ratios(tmp_path, name, text):
    assert read(table(tmp_path, text, name), (100.0,)).modulation.ratios[0] == pytest.approx(RATIOS)


def test_columns_can_be_named_and_a_channel_needs_every_frequency(tmp_path):
    rows = "1,2,4,1,0,45,50\n1,1,2,1,0,60,200\n1,1,2,1,0,30,50"
    path = table(tmp_path, f"source,detector,excitation,emission,A,B,f\n{rows}")
    readings = read(
        path, (50.0, 200.0), {"excitation_phase": "A", "emission_phase": "B", "frequency": "f"}
    )
    assert readings.modulation.lags[1].tolist() == [[30], [60]]
    assert readings.dropped == {"empty or not finite": 1}


def test_arrays_hold_phases_or_are_complex(tmp_path):
    lit = np.array([[2, 4j]])
    np.savez(tmp_path / "a.npz", excitation=lit, emission=lit * RATIOS, frequency=100)
    parts = {"excitation_phase": [[0, 0]], "emission_phase": [[30, 45]]}
    scipy.io.savemat(tmp_path / "a.mat", {"excitation": [[2, 4]], "emission": [[1, 1]]} | parts)
    for name in ("a.npz", "a.mat"):
        assert read(tmp_path / name, (100.0,)).modulation.ratios[0] == pytest.approx(RATIOS)


def test_without_a_frequency_phases_are_noted_and_left(tmp_path):
    with collected() as findings:
        readings = read(table(tmp_path, f"{HEADER}\n1,1,2,1,10,40\n1,2,4,1,,35"))
    assert readings.modulation is None
    assert readings.excitation.tolist() == [2, 4]
    assert [(f.code, f.severity) for f in findings] == [("phases-ignored", "note")]


@pytest.mark.parametrize(
    ("text", "frequencies", "cause"),
    [
        ("source,detector,excitation,emission\n1,1,2,1", (100.0,), "emission_phase"),
        (f"{HEADER}\n1,1,2,1,0,0", (100.0,), "all phases are zero"),
        (f"{HEADER}\n1,1,2,1,0,9", (50.0, 100.0), "column frequency"),
        (f"{HEADER},frequency\n1,1,2,1,0,9,1e8", (100.0,), r"the file has 1e\+08"),
        ("source det active flphase flamplitude\n1 1 1 40 1", (100.0,), "xamplitude"),
    ],
)
def test_what_is_lacking_is_named(tmp_path, text, frequencies, cause):
    with pytest.raises(InputError, match=cause):
        read(table(tmp_path, text), frequencies)


def pulse(at):
    return np.exp(-(((TIMES - at) / 0.15) ** 2))


def decayed(at, lifetime):
    """A pulse after an exponential decay that wraps round the laser's period."""
    decay = np.exp(-TIMES / lifetime)
    decay[0] = (1 + np.exp(-12.5 / lifetime)) / 2
    return np.fft.irfft(np.fft.rfft(pulse(at)) * np.fft.rfft(decay / decay.sum()))


def lifetimes(readings):
    light = readings.modulation
    assert light.frequencies[0] == 0
    return np.tan(-np.angle(light.ratios[1:])) / (2e-3 * np.pi * light.frequencies[1:, None])


@given(st.floats(0.3, 4), st.floats(1, 3), st.booleans())
def test_histograms_give_the_lifetime_whatever_the_response(
    tmp_path_factory, lifetime, delay, long
):
    arrays = {
        "excitation": np.tile(pulse(1), (1, 2, 1)),
        "emission": np.tile(decayed(delay, lifetime), (1, 2, 1)),
    }
    if long:
        arrays = {name: a[0] for name, a in arrays.items()} | {"source": [1, 1], "detector": [2, 1]}
    responses = {
        "excitation_response": 7 * pulse(1),
        "emission_response": np.tile(pulse(delay), (2, 1)),
    }
    path = tmp_path_factory.getbasetemp() / "histograms.mat"
    if long:
        scipy.io.savemat(path, arrays | responses | {"time": TIMES})
    else:
        np.savez(path := path.with_suffix(".npz"), **arrays, **responses, time=TIMES)
    with collected() as findings:
        readings = read(path)
    assert lifetimes(readings) == pytest.approx(lifetime, rel=0.03)
    assert readings.emission == pytest.approx(readings.excitation)
    assert not findings


def test_faults_of_histograms_are_named(tmp_path):
    arrays = {
        "excitation": np.tile(pulse(1), (1, 2, 1)),
        "emission": np.tile(decayed(1, 2), (1, 2, 1)),
    }
    for more, cause in [
        ({}, "an array time"),
        ({"time": 1e3 * TIMES}, "another unit"),
        ({"time": TIMES**2}, "equal steps"),
        ({"time": TIMES, "emission_response": pulse(1)}, "excitation_response"),
    ]:
        np.savez(tmp_path / "a.npz", **arrays, **more)
        with pytest.raises(InputError, match=cause):
            read(tmp_path / "a.npz")
    np.savez(tmp_path / "a.npz", **{n: a[..., :200] for n, a in arrays.items()}, time=TIMES[:200])
    with collected() as findings:
        read(tmp_path / "a.npz")
    assert [finding.code for finding in findings] == ["decay-cut-off"]


def test_the_transform_of_monte_carlo_histograms(outside_data):
    folder, times = outside_data / "monte_carlo", 0.005 * (np.arange(800) + 0.5)
    counts = np.fromfile(folder / "ROfRhoAndTime", "<f8").reshape(201, 800)
    counts = counts * np.exp(-0.01 * 299.792458 / 1.4 * times) * 0.005 / (1 - 0.02778)
    rings = np.array([counts[k - 2 : k + 2].mean(axis=0) for k in range(25, 151, 25)])
    ours = Histograms(times, (rings, rings)).transforms(np.array([0.0, 100, 500]))[0].T.ravel()
    amplitude, angle = np.loadtxt(folder / "frequency_domain.csv", delimiter=",", skiprows=1).T[3:]
    assert ours == pytest.approx(amplitude * np.exp(1j * angle), rel=2e-3)


def snirf(path, channels, unit=""):
    """Each channel is (detector, dataType, dataTypeIndex, samples)."""
    detector, kind, index, series = zip(*channels, strict=True)
    with h5py.File(path, "w") as file:
        file["nirs/metaDataTags/FrequencyUnit"], file["nirs/metaDataTags/TimeUnit"] = "Hz", "s"
        file["nirs/probe/wavelengths"], file["nirs/probe/frequencies"] = [690.0], [5e7, 1e8]
        file["nirs/probe/timeDelays"] = 1e-9 * TIMES
        file["nirs/data1/dataTimeSeries"] = np.transpose(series)
        ones = np.ones(len(kind))
        file.create_group("nirs/data1/measurementLists").update(
            sourceIndex=ones,
            wavelengthIndex=ones,
            detectorIndex=detector,
            dataType=kind,
            dataTypeIndex=index,
            dataUnit=[unit if code % 50 == 2 else "" for code in kind],
        )
    return path


@pytest.mark.parametrize(("unit", "scale"), [("deg", 1), ("rad", np.pi / 180)])
def test_snirf_brings_its_frequency_and_phases_that_wrap_in_time(tmp_path, unit, scale):
    channels = [
        (detector, kind, 2, np.multiply(samples, scale if kind % 50 == 2 else 1))
        for detector, lit, lag in [(1, 2, 30), (2, 4, 45)]
        for kind, samples in {101: [lit, lit], 102: [359, 1], 151: [1, 1], 152: [lag, lag]}.items()
    ]
    light = read(snirf(tmp_path / "a.snirf", channels, unit)).modulation
    assert light.frequencies.tolist() == [100]
    assert light.ratios[0] == pytest.approx(RATIOS)


def test_snirf_gates_are_histograms(tmp_path):
    channels = [
        (detector, kind, gate, [count])
        for detector in (1, 2)
        for kind, counts in {201: pulse(1), 251: decayed(1, detector)}.items()
        for gate, count in enumerate(counts, 1)
    ]
    found = lifetimes(read(snirf(tmp_path / "a.snirf", channels)))
    assert found == pytest.approx(np.tile([1, 2], (3, 1)), rel=0.01)
