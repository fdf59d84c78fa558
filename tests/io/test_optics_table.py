import numpy as np
import pytest
from synthetic_results import block

from fdot_prior.errors import InputError
from fdot_prior.findings import collected
from fdot_prior.io.tables.optics_table import read_optics_table
from fdot_prior.light.settings import OpticsSettings
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.workflow.tissues import StatedOptics

CUBE = block((1, 1, 1), 1)
MESH = Mesh(CUBE.points, CUBE.cells, np.resize([1, 2, 3], len(CUBE.cells)))


@pytest.fixture
def table(tmp_path):
    def read(text):
        (tmp_path / "optics.csv").write_text(text, "utf-8")
        return read_optics_table(tmp_path / "optics.csv")

    return read


@pytest.mark.parametrize(
    "text",
    [
        "label,name,mua,musp,n\n2,left kidney,0.05,0.5,1.37\n",
        "Tissue;ID;mu_a (1/cm);mu_s' (1/cm);Refractive index\nleft kidney;2;0,5;5;1,37\n",
        "label\tname\t\u03bca [mm^-1]\t\u03bc's [mm-1]\tn\n2.0\tleft kidney\t0.05\t0.5\t1.37\n",
        "label,name,mua,mus,g,n\n0,air,0,0,1,1\n2,left kidney,0.05,5,0.9,1.37\n",
    ],
)
def test_ways_to_write_one_tissue(table, text):
    read = table(text)
    values = [read.value(2, name, False) for name in ("mua", "musp", "refractive_index")]
    assert values == pytest.approx([0.05, 0.5, 1.37]) and read.names[2] == "left kidney"


def test_the_table_beats_optics_and_a_region_beats_the_table(table):
    read = table("label,mua,mua_em,musp\n1,0.1,0.01,1\n2,0.2,,\n9,0.9,0.9,0\n")
    keys = OpticsSettings(mua=0.3, musp=3.0, region={1: {"musp": 4.0}})
    with collected() as findings:
        excitation, emission = StatedOptics(keys, MESH, None, read).both()
    assert excitation.mua[:3].tolist() == [0.1, 0.2, 0.3]
    assert emission.mua[:3].tolist() == [0.01, 0.2, 0.3]
    assert excitation.musp[:3].tolist() == [4, 3, 3]
    assert [finding.code for finding in findings] == ["table-lacks-tissue"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,0.1,1\n", "header such as"),
        ("label,mua\n1.5,0.1\n", "line 2: the label must be a whole"),
        ("label,mua\n1,0.1\n1,0.2\n", "line 3: label 1 is also on line 2"),
        ("label,mua,mus\n1,0.1,10\n", "needs a column g"),
        ("label,mua (1/in)\n1,0.1\n", "1/in"),
        ("label,mua,musp\n1,-0.1,1\n", "line 2: mua is -0.1"),
        ("label,mua,musp\n7,0.1,1\n", "none of these tissues"),
        ("label,mua,musp\n1,0.1,1\n2,0.1,1\n", "optics.mua for tissue 3"),
    ],
)
def test_bad_tables(table, text, cause):
    with pytest.raises(InputError, match=cause):
        StatedOptics(OpticsSettings(), MESH, None, table(text)).both()


def test_the_clear_tissues_of_digimouse_are_named(outside_data):
    mesh = Mesh(CUBE.points, CUBE.cells, np.resize([1, 3, 10], len(CUBE.cells)))
    read = read_optics_table(outside_data / "digimouse/tissues.csv")
    with collected() as findings:
        assert StatedOptics(OpticsSettings(), mesh, None, read).both()[0].musp[0] == 0.66
    [finding] = findings
    assert "eye (label 3) and rest_of_brain (label 10)" in finding.message
