"""What goes wrong in a lab is named for what it is, and sound channels are not blamed."""

from copy import copy

import numpy as np
import pytest
from bench import BENCHES, DISC, MUA, STRIP
from hypothesis import given
from hypothesis import strategies as st

from fdot_prior import ForwardModel, InstrumentSettings, Optics, Optodes
from fdot_prior.instrument.channel_layout import ChannelLayout
from fdot_prior.instrument.comparison import compare
from fdot_prior.instrument.inspection import Frame, inspect
from fdot_prior.instrument.noise import noise_levels
from fdot_prior.instrument.readings import Readings
from fdot_prior.inverse.assessment import findings_before

both = pytest.mark.parametrize("bench", BENCHES.values(), ids=BENCHES)
roles = pytest.mark.parametrize(("role", "axis"), [("source", 1), ("detector", 2)])


def examine(model, light, **known):
    """The inspection, and its findings' messages by code."""
    excitation, emission = (values.ravel() for values in light)
    readings = Readings(model.pairs, emission, excitation)
    found = inspect(
        Frame(readings, ChannelLayout.of(model, emission), InstrumentSettings(**known)), model
    )
    return found, {finding.code: finding.message for finding in findings_before(found, model)}


@both
@given(seed=st.integers(0, 999))
def test_sound_readings_get_no_finding(bench, seed):
    found, said = examine(bench.model(), bench.light(seed=seed))
    assert not said and not found.faulty.any()


@both
def test_ties_from_rounding_or_symmetry_are_no_clipping(bench):
    rounded = np.vectorize(lambda value: float(f"{value:.1e}"))(bench.light())
    assert not examine(bench.model(), rounded)[1]


@both
@roles
@pytest.mark.parametrize(("mean", "spread"), [(0.01, 0.003), (0, 0), (0, 1), (300, 3)])
def test_a_broken_optode_is_named(bench, role, axis, mean, spread):
    light, rng = bench.light(), np.random.default_rng(1)
    own = np.moveaxis(light, axis, 0)[6]
    own[:] = light[0].min() * rng.normal(mean, spread, own.shape)
    found, said = examine(bench.model(), light)
    assert list(said) == ["broken-optode"] and f"{role} 7 " in said["broken-optode"].lower()
    assert np.array_equal(found.faulty, bench.model().pairs[:, axis - 1] == 6)


@both
@roles
@pytest.mark.parametrize("other", [4, 11])
def test_swapped_optodes_are_named_whatever_the_optics(bench, role, axis, other):
    light = bench.light()
    each = np.moveaxis(light, axis, 0)
    each[[3, other]] = each[[other, 3]]
    found, said = examine(bench.model(MUA / 2), light)
    assert f"{role}s 4 and {other + 1} look swapped" in said["swapped-optodes"]
    assert np.array_equal(found.faulty, np.isin(bench.model().pairs[:, axis - 1], [3, other]))


def test_swapped_optodes_in_an_even_ring_are_no_clipping():
    """With equal couplings, all nearest pairs read the same."""
    excitation = DISC.fine.excitation.reshape(20, 20)
    light = np.array([excitation, 0.01 * excitation])
    light *= np.random.default_rng(0).normal(1, 0.005, light.shape)
    light[:, :, [3, 6]] = light[:, :, [6, 3]]
    assert list(examine(DISC.model(), light)[1]) == ["swapped-optodes"]


@both
@pytest.mark.parametrize("wavelength", [0, 1])
@pytest.mark.parametrize("detectors", [slice(None), slice(8, 9)])
def test_clipped_readings_are_left_out(bench, wavelength, detectors):
    light = bench.light()
    whole = light.copy()
    own = light[wavelength][:, detectors]
    own[:] = own.clip(max=np.quantile(own, 0.75))
    found, said = examine(bench.model(), light)
    assert list(said) == ["saturated"]
    assert ("detector 9" in said["saturated"]) == (own.shape[1] == 1)
    assert np.array_equal(found.faulty, (light < whole).any(axis=0).ravel())


def test_clipping_shows_through_later_noise():
    light = DISC.light()
    limit = np.quantile(light[0], 0.8)
    clipped = light[0] > limit
    light[0] = light[0].clip(max=limit) * np.random.default_rng(0).normal(1, 0.01, clipped.shape)
    found, said = examine(DISC.model(), light)
    assert list(said) == ["saturated"]
    assert found.faulty[clipped.ravel()].all() and found.faulty.sum() < 1.1 * clipped.sum()


@both
@pytest.mark.parametrize(
    ("code", "mistake"),
    [
        ("logarithms", lambda light: np.log(1e16 * light)),
        ("logarithms", lambda light: 10 * np.log10(light / np.quantile(light[0], 0.3))),
        ("logarithms", lambda light: -np.log10(light)),
        ("swapped-columns", lambda light: light[::-1]),
        ("numbering", lambda light: np.roll(light, 1, axis=1)),
        ("numbering", lambda light: np.roll(light, -1, axis=2)),
        ("numbering", lambda light: light[:, :, ::-1]),
    ],
)
def test_a_mistake_in_all_readings_is_named(bench, code, mistake):
    found, said = examine(bench.model(), mistake(bench.light()))
    assert list(said) == [code] and found.mixed_up


def test_optodes_in_one_place_are_named():
    sources, detectors = STRIP.optodes
    folded = Optodes(np.abs(sources.positions) * (1, -1, 1), 1.0)
    model = ForwardModel(STRIP.mesh(1.0), Optics(MUA, 1.0), folded, detectors)
    assert "18 of the 18 sources" in examine(model, STRIP.light())[1]["coinciding-optodes"]


def test_optics_per_centimetre_are_not_blamed_on_the_mesh():
    said = examine(DISC.model().at(Optics(10 * MUA, 10.0)), DISC.light())[1]
    assert "1/cm" in said["optics-per-cm"] and "coarse-mesh" not in said


def test_a_mesh_far_too_coarse_is_named():
    assert "coarse-mesh" in examine(DISC.model(size=6.0), DISC.light())[1]


@both
def test_dark_noise_is_measured_and_the_readings_in_it_are_left_out(bench):
    light = bench.light()
    clean, noise = light[0].ravel().copy(), np.quantile(light[0], 0.1)
    light[0] += np.random.default_rng(0).normal(0, noise, light[0].shape)
    found, said = examine(bench.model(), light)
    assert list(said) == ["dark-noise"]
    assert found.agreement.loose.dark_noise == pytest.approx(noise, rel=0.3)
    assert not found.faint[clean > 6 * noise].any()
    assert (found.faint | np.isnan(found.ratios.values))[clean < 1.5 * noise].all()


@given(st.integers(0, 999))
def test_couplings_do_not_count_as_a_mismatch(seed):
    model, rng = DISC.model(), np.random.default_rng(seed)
    measured = model.excitation * np.outer(*10 ** rng.uniform(-3, 3, (2, 20))).ravel()
    comparison = compare(measured, model.excitation, ChannelLayout.of(model, measured))
    assert comparison.expected == pytest.approx(measured, rel=1e-6)


@given(st.integers(0, 999), st.sampled_from([0.0, 1e-4, 1e-2]))
def test_each_kind_of_noise_is_found_and_none_is_invented(seed, dark):
    rng = np.random.default_rng(seed)
    light = 10 ** rng.uniform(-5, 2, 3000)
    residual = rng.normal(0, np.hypot(0.02 * light, dark))
    levels = noise_levels(residual, np.array([light, np.ones(len(light))]))
    assert levels == pytest.approx([0.02, dark], rel=0.15)


def test_a_broken_detector_beside_an_organ_is_no_wrong_numbering():
    light = STRIP.light(model=STRIP.with_organ)
    light[:, :, 2] = light[0].min() / 100 * np.random.default_rng(0).lognormal(0, 0.3, (2, 18))
    found, said = examine(STRIP.model(MUA / 2), light)
    assert not found.mixed_up and "Detector 3 " in said["broken-optode"]


@given(st.integers(0, 999), st.sampled_from([1, 4, 12]))
def test_no_reading_is_its_own_neighbour_and_their_order_does_not_matter(seed, repeats):
    rng, model = np.random.default_rng(seed), copy(DISC.model())
    pairs = np.tile(model.pairs, (repeats, 1))
    noise, order = rng.normal(size=len(pairs)), rng.permutation(len(pairs))
    means = []
    for own in (np.arange(len(pairs)), order):
        model.pairs = pairs[own]
        layout = ChannelLayout.of(model, noise[own])
        assert (layout.neighbours(layout.sample) != layout.sample[:, None]).all()
        means.append(layout.around(noise[own]))
    assert means[1] == pytest.approx(means[0][order])
    assert abs(np.corrcoef(noise, means[0])[0, 1]) < 0.3
