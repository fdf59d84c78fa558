"""The forward map and its adjoint, in both forms, on triangles and tetrahedra."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from least_squares import distance
from simplices import Elements, block, function

from fdot_prior import ForwardModel, InputError, Optics, Optodes, dot_test

SOURCES = np.array([[0, 3, 2], [5, 0, 6], [12, 7.3, 4.1]])
DETECTORS = np.array([[12, 2, 1], [7, 10, 3.3], [0, 8, 7], [3.1, 10, 5]])
# Divisions, sides and mua. The rod is dark only because light leaks from its sides.
DARK_BODIES = {
    "square": ((80, 80), (90.0, 90.0), 0.02),
    "cube": ((18, 18, 18), (36.0, 36.0, 36.0), 0.05),
    "rod": ((90, 4, 4), (80.0, 8.0, 8.0), 0.002),
}
each_dimension = pytest.mark.parametrize("dim", [2, 3])
each_form = pytest.mark.parametrize("operator", ["reciprocity", "solves"])


def body(dim):
    return block((9, 8, 6)[:dim], (12.0, 10.0, 8.0)[:dim])


def varying(domain, shift):
    return Optics(
        function(domain, lambda x: 0.02 + 0.01 * np.sin(x[0] + shift)),
        function(domain, lambda x: 1.0 + 0.3 * np.cos(x[1] + shift)),
        function(domain, lambda x: 1.35 + 0.005 * x[0] + 0.02 * shift),
    )


@cache
def model(dim, operator="reciprocity", pairs=None, **options):
    """Gaussian and point optodes, in tissue that varies, and differs between the wavelengths."""
    domain = body(dim)
    return ForwardModel(
        domain,
        varying(domain, 0),
        Optodes(SOURCES[:, :dim], [1.5, 0, 2]),
        Optodes(DETECTORS[:, :dim], [0, 1.5, 1, 0]),
        emission=varying(domain, 1),
        pairs=pairs,
        operator=operator,
        **options,
    )


def vectors(A):
    rng = np.random.default_rng(0)
    return rng.random(A.shape[1]), rng.standard_normal(A.shape[0])


def worst(values, reference):
    return np.abs(values / reference - 1).max()


@each_dimension
@each_form
@pytest.mark.parametrize("fields", ["direct", "iterative"])
def test_the_adjoint_is_the_transpose(dim, operator, fields):
    A = model(dim, operator, fields=fields)
    assert (A.operator, A.fields) == (operator, fields)
    h, b = vectors(A)
    assert A.matvec(h) @ b == pytest.approx(h @ A.rmatvec(b), rel=1e-12)
    assert dot_test(A) < 1e-12


@each_dimension
def test_the_two_forms_agree_to_rounding(dim):
    stored, solved = model(dim), model(dim, "solves")
    h, b = vectors(stored)
    assert worst(stored.matvec(h), solved.matvec(h)) < 1e-12
    assert distance(stored.rmatvec(b), solved.rmatvec(b)) < 1e-12


@given(
    st.sampled_from([2, 3]),
    st.sampled_from(["reciprocity", "solves"]),
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 3)), min_size=1, max_size=20),
)
def test_any_pairs_in_any_order_with_repeats_are_rows_of_the_whole(dim, operator, pairs):
    whole, part = model(dim), model.__wrapped__(dim, operator, pairs)
    rows, (h, b) = np.array(pairs) @ [4, 1], vectors(part)
    assert worst(part.matvec(h), whole.matvec(h)[rows]) < 1e-12
    assert distance(part.rmatvec(b), whole.rmatvec(np.bincount(rows, b, 12))) < 1e-12
    assert dot_test(part) < 1e-12


@each_dimension
@each_form
def test_it_equals_a_dense_finite_element_model_written_from_the_equations(dim, operator):
    domain, elements = body(dim), Elements(body(dim))
    facets = domain.surface.dofs[domain.surface.facets]
    edges = domain.points[facets[:, 1:]] - domain.points[facets[:, :1]]
    skin = elements.mass(facets, np.sqrt(np.linalg.det(edges @ edges.mT)) / (dim - 1))

    def tissue(mua, musp, zeta):
        a, s = mua(elements.centres.T), musp(elements.centres.T)
        matrix = elements.stiffness(1 / (3 * (a + s))) + skin / (2 * zeta)
        matrix += elements.mass(elements.cells, a * elements.volumes)
        return matrix, Optics(*(function(domain, c, True) for c in (mua, musp)), zeta=zeta)

    excited, optics = tissue(lambda x: 0.01 + 0.04 * (x[0] > 6.1), lambda x: 1 + x[1] / 10, 2.0)
    emitting, emission = tissue(lambda x: 0.03 - x[1] / 500, lambda x: 0.8 - (x[0] > 4) / 4, 3.0)
    # So narrow that no Gaussian reaches the far side, which the model leaves dark.
    sources, detectors = Optodes(SOURCES[:, :dim], 1.1), Optodes(DETECTORS[:, :dim], 1.0)
    A = ForwardModel(domain, optics, sources, detectors, emission=emission, operator=operator)

    def loads(optodes):
        offsets = (domain.points[:, None] - optodes.positions) / optodes.widths[:, None]
        columns = skin @ np.exp(-(offsets**2).sum(axis=2) / 2)
        return columns / columns.sum(axis=0)

    h, _ = vectors(A)
    lumped = elements.mass(elements.cells, elements.volumes).sum(axis=1)
    U = np.linalg.solve(excited, loads(sources) / (2 * 2.0))
    V = np.linalg.solve(emitting, (lumped * h)[:, None] * U)
    excitation, emitted = U.T @ loads(detectors) / (2 * 2.0), V.T @ loads(detectors) / (2 * 3.0)
    assert worst(A.excitation, excitation.ravel()) < 1e-10
    assert worst(A.matvec(h), (emitted / excitation).ravel()) < 1e-10


@cache
def dark_body(name, **options):
    divisions, sides, mua = DARK_BODIES[name]
    optodes = Optodes([np.zeros(len(sides)), np.multiply(sides, np.eye(len(sides))[0]), sides], 1.5)
    optics, emission = Optics(mua, 1.0), Optics(0.75 * mua, 0.9)
    domain = block(divisions, sides)
    return ForwardModel(domain, optics, optodes, optodes, emission=emission, **options)


@pytest.mark.parametrize("name", DARK_BODIES)
@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({"fields": "iterative"}, 1e-6),
        ({"fields": "iterative", "operator": "solves"}, 1e-6),
        ({"precision": "single"}, 1e-5),
    ],
    ids=["iterative", "iterative solves", "single"],
)
def test_the_cheaper_methods_get_even_the_faintest_readings_right(name, options, tolerance):
    exact, cheaper = dark_body(name, fields="direct"), dark_body(name, **options)
    assert all(getattr(cheaper, key) == value for key, value in options.items())
    assert exact.excitation.min() < 1e-12 * exact.excitation.max()
    h, b = vectors(exact)
    assert worst(cheaper.excitation, exact.excitation) < tolerance
    assert worst(cheaper.matvec(h), exact.matvec(h)) < tolerance
    assert worst(cheaper.rmatvec(np.abs(b)), exact.rmatvec(np.abs(b))) < tolerance


@pytest.mark.parametrize("scale", [0.0, 1e-100, 1e100])
def test_single_precision_takes_vectors_of_any_size(scale):
    single, double = model(2, precision="single"), model(2)
    h, b = vectors(double)
    assert single.matvec(scale * h) == pytest.approx(scale * double.matvec(h), rel=1e-5, abs=0)
    assert single.rmatvec(scale * b**2) == pytest.approx(scale * double.rmatvec(b**2), 1e-5, 0)


def test_simulate_takes_arrays_functions_and_formulas_and_adds_seeded_relative_noise():
    A = model(2)
    clean = A.matvec(A.points[:, 0])
    for h in (A.points[:, 0], function(body(2), lambda x: x[0]), lambda x: x[0]):
        assert A.simulate(h) == pytest.approx(clean)
    noisy = np.array([A.simulate(A.points[:, 0], 0.05, seed) for seed in [0, *range(200)]])
    assert np.array_equal(noisy[0], noisy[1])
    assert np.std(noisy / clean) == pytest.approx(0.05, rel=0.05)


def test_pairs_that_a_coarse_mesh_leaves_unlit_are_reported_and_read_zero(caplog):
    ends = Optodes([[x, 0] for x in range(0, 61, 10)])
    A = ForwardModel(block((6, 2), (60.0, 20.0)), Optics(0.1, 2.0), ends, ends)
    unlit = A.excitation <= 0
    assert f"negative for {unlit.sum()} of 49 pairs" in caplog.text
    assert not A.matvec(np.ones(A.shape[1]))[unlit].any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pairs": [[0, 4]]}, "count from 0"),
        ({"pairs": [[-1, 0]]}, "count from 0"),
        ({"pairs": [[0.5, 1]]}, "integers"),
        ({"operator": "jacobian"}, "operator must be"),
        ({"optics": Optics(-0.01, 1)}, "mua must be"),
        ({"optics": Optics(0.01, 0)}, "musp must be"),
        ({"optics": Optics(0.01, "1")}, "musp must be a number"),
        ({"emission": Optics(np.nan, 1)}, "mua must be finite"),
        ({"optics": Optics(0.01, 1, 0.9)}, "refractive_index must be"),
        ({"optics": Optics(0.01, 1, zeta=-1)}, "zeta must be"),
        ({"optics": Optics(0.01, 1, zeta="fresnel")}, "zeta must be"),
        ({"detectors": Optodes([[5, 5]], placement="inside")}, "must lie on the surface"),
    ],
)
def test_bad_arguments_are_named(change, message):
    optodes = {"sources": Optodes(SOURCES[:, :2]), "detectors": Optodes(DETECTORS[:, :2])}
    with pytest.raises(InputError, match=message):
        ForwardModel(body(2), **({"optics": Optics(0.01, 1)} | optodes | change))
