"""Two and three ranks against one. Each count of ranks is started once, and does all its work."""

import json
from pathlib import Path

import numpy as np
import pytest
from ranks import launch

from fdot_prior import load_result
from fdot_prior.io.tables.writer import write_optode_table
from fdot_prior.mesh.settings import MeshSettings
from fdot_prior.mesh.shapes import build_shape
from fdot_prior.workflow.examples import ring_optodes

HERE = Path(__file__).parent
CASE = """
[mesh]
file = "rod.vtu"
[optics]
mua = 0.02
musp = 1.0
emission = { mua = 0.015 }
region = { 1 = { mua = 0.03 } }
[optodes]
sources = "sources.csv"
detectors = "detectors.csv"
width = 1.0
[data]
file = "data.csv"
noise = 0.01
seed = 5
[[phantom.spheres]]
center = [2.0, 1.0, 17.0]
radius = 3.5
value = 0.05
"""


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """A rod with all its optodes at one end, so that some rank owns none."""
    import meshio

    folder = tmp_path_factory.mktemp("ranks")
    rod = build_shape(MeshSettings(shape="cylinder", radius=8.0, height=50.0, size=2.0))
    labels = {"label": [(rod.points[rod.cells, 0].mean(axis=1) > 0).astype(np.int32)]}
    meshio.Mesh(rod.points, {"tetra": rod.cells}, cell_data=labels).write(folder / "rod.vtu")
    for name, optodes in zip(("sources", "detectors"), ring_optodes(8, (14, 20), 8), strict=True):
        write_optode_table(folder / f"{name}.csv", optodes)
    (folder / "case.toml").write_text(CASE)
    return folder / "case.toml"


def run_on(ranks, case):
    out = case.parent / f"on-{ranks}"
    done = launch(ranks, HERE / "work.py", case, out)
    assert done.returncode == 0, done.stdout + done.stderr
    return out


@pytest.fixture(scope="module")
def serial(case):
    return run_on(1, case)


@pytest.fixture(scope="module")
def on_two(case, serial):
    return run_on(2, case)


@pytest.fixture(scope="module", params=[2, 3])
def ranks(request):
    return request.param


@pytest.fixture(scope="module")
def parallel(ranks, case, on_two):
    return on_two if ranks == 2 else run_on(ranks, case)


@pytest.mark.parametrize("way", ["direct", "iterative", "solves"])
def test_simulated_data_and_its_noise_equal_the_serial_ones(serial, parallel, way):
    one, many = (
        np.loadtxt(folder / "data.csv", delimiter=",", skiprows=1)
        for folder in (serial / "direct", parallel / way)
    )
    assert many == pytest.approx(one, rel=1e-9, abs=0)


def test_cholesky_gives_the_same_image_in_the_input_order(serial, parallel, ranks):
    one, many = load_result(serial / "cholesky"), load_result(parallel / "cholesky")
    assert many.summary["ranks"] == ranks
    assert many.summary["inner_iterations"] == one.summary["inner_iterations"]
    assert np.array_equal(many.mesh.points, one.mesh.points)
    assert many.values == pytest.approx(one.values, abs=1e-7 * one.values.max())
    assert many.sensitivity == pytest.approx(one.sensitivity, abs=1e-9)


def test_the_intervals_are_the_same(serial, parallel):
    one, many = (load_result(folder / "cholesky").summary for folder in (serial, parallel))
    for key, interval in one["inclusions"][0]["intervals"].items():
        assert many["inclusions"][0]["intervals"][key] == pytest.approx(np.array(interval), 1e-3)


def test_multigrid_gives_nearly_the_same_error(serial, on_two):
    one, many = (load_result(folder / "multigrid").summary for folder in (serial, on_two))
    # The V-cycle depends on the ranks, so the steps differ on their way to the same image.
    assert many["history"]["error"][:3] == pytest.approx(one["history"]["error"][:3], abs=0.02)
    assert many["true_error"] == pytest.approx(one["true_error"], abs=0.01)
    assert many["amount"] == pytest.approx(one["amount"], rel=0.01)
    assert many["inclusions"][0]["center"] == pytest.approx((2, 1, 17), abs=0.5)


def test_the_refined_image_has_the_same_size_and_place(serial, parallel):
    one, many = (load_result(folder / "refined").summary for folder in (serial, parallel))
    assert many["refined_nodes"] == pytest.approx(one["refined_nodes"], rel=0.1)
    assert many["inclusions"][0]["center"] == pytest.approx((2, 1, 17), abs=0.5)


@pytest.mark.parametrize("frame", ["1-data", "2-data"])
def test_cholesky_gives_the_same_refined_image_in_each_frame(serial, on_two, frame):
    one, many = (load_result(folder / "series" / frame) for folder in (serial, on_two))
    assert ("earlier frame" in many.summary["stop_reason"]) == (frame == "2-data")
    assert many.summary["refined_nodes"] == one.summary["refined_nodes"]
    assert many.values == pytest.approx(one.values, abs=1e-6 * one.values.max())
    assert many.summary["true_error"] == pytest.approx(one.summary["true_error"], abs=1e-3)


def test_a_border_through_the_inclusion_leaves_no_spikes(on_two):
    run = load_result(on_two / "guided").summary
    [inclusion] = run["inclusions"]
    assert inclusion["peak"] < 1.5 * 0.05 and run["misfit"] < 2 * 0.01


def test_the_refined_mesh_is_gathered_whole_with_its_labels(parallel):
    result = load_result(parallel / "refined")
    volumes = [
        np.bincount(m.cell_labels, m.cell_volumes) for m in (result.mesh, result.finest.mesh)
    ]
    assert volumes[1] == pytest.approx(volumes[0], rel=1e-9)
    amounts = [image.mesh.node_volumes @ image.values for image in (result, result.finest)]
    assert amounts[1] == pytest.approx(amounts[0], rel=0.03)


def test_the_unpriorconditioned_method_gives_the_same_image(serial, parallel):
    one, many = (load_result(folder / "none").values for folder in (serial, parallel))
    assert many == pytest.approx(one, abs=1e-7 * one.max())


@pytest.mark.parametrize("name", ["gamg", pytest.param("boomeramg", marks=pytest.mark.boomeramg)])
def test_the_v_cycle_stays_symmetric_and_positive(parallel, name):
    gram = np.load(parallel / f"{name}.npy")
    assert gram == pytest.approx(gram.T, abs=1e-9 * np.abs(gram).max())
    assert np.linalg.eigvalsh(gram).min() > 0


def test_fields_are_shared_out_and_a_rank_may_own_no_optode(parallel, ranks):
    facts = json.loads((parallel / "facts.json").read_text())
    assert len(facts["stored_nodes"]) == ranks
    assert sum(facts["stored_nodes"]) == facts["nodes"]
    assert min(facts["optode_nodes"]) == 0
    assert facts["dot_test"] < 1e-12


def test_bad_input_ends_every_rank_with_one_message(case, tmp_path):
    flags = ["--out", tmp_path, "--set", "optodes.sources=absent.csv"]
    done = launch(2, "-m", "fdot_prior", "reconstruct", case, *flags)
    assert done.returncode == 2
    assert done.stderr.count("absent.csv") == 1 and "Traceback" not in done.stderr


def test_a_failure_on_one_rank_ends_all_with_one_message(case, tmp_path):
    done = launch(3, HERE / "fail_on_one_rank.py", "simulate", case, "--out", tmp_path)
    assert done.returncode != 0
    assert done.stderr.count("out of memory") == 1
    assert not (tmp_path / "data.csv").exists()
