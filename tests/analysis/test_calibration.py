import numpy as np
import pytest
from synthetic_results import block, bump, make_result

from fdot_prior import InputError, findings
from fdot_prior.analysis.calibration import add_dye
from fdot_prior.analysis.quantities import quantities
from fdot_prior.analysis.settings import AnalysisSettings
from fdot_prior.io.output.results import write_result
from fdot_prior.workflow.calibration import case_calibration

SHEET = block((30, 30), 30)
TUBE = 0.02 * bump(SHEET, (10, 10, 0), 2)
TUBE_AMOUNT = 0.02 * np.pi * 2**2 / np.log(2)


@pytest.fixture
def calibrate(tmp_path):
    def from_sample(values, summary=(), without=(), **known):
        result = make_result(SHEET, values, **dict(summary))
        write_result(result, tmp_path)
        text = (tmp_path / "summary.json").read_text()
        for key in without:
            text = text.replace(f'"{key}"', '"unknown"')
        (tmp_path / "summary.json").write_text(text)
        return case_calibration(AnalysisSettings(calibration={"reference": tmp_path, **known}))

    return from_sample


@pytest.mark.parametrize("without", [(), ("amount",)], ids=["new", "from before amounts"])
def test_a_tube_calibrates_by_its_amount_above_the_background(calibrate, without):
    factor = calibrate(TUBE + 0.001, without=without, dye=50.0)["factor"]
    assert factor == pytest.approx(TUBE_AMOUNT / 50, rel=0.01)


def test_a_filled_sample_calibrates_by_its_mean(calibrate):
    assert calibrate(0 * TUBE + 0.006, concentration=2.0)["factor"] == pytest.approx(0.003)


@pytest.mark.parametrize(
    ("values", "known", "cure"),
    [
        (TUBE, "concentration", "Give `dye`"),
        (0 * TUBE + 1, "dye", "give `concentration`"),
        (0 * TUBE, "concentration", "no fluorescence"),
    ],
)
def test_a_sample_of_the_wrong_kind_is_refused(calibrate, values, known, cure):
    with pytest.raises(InputError, match=cure):
        calibrate(values, **{known: 1.0})


@pytest.mark.parametrize(
    ("values", "summary", "verdict"),
    [
        (TUBE, {"verdict": "good"}, "good"),
        (TUBE, {"verdict": "bad"}, "doubtful"),
        (TUBE + 0.01 * bump(SHEET, (22, 22, 0), 2), {}, "doubtful"),
    ],
)
def test_a_poor_reference_is_a_doubt(calibrate, values, summary, verdict):
    with findings.collected() as said:
        calibrate(values, summary, dye=1.0)
    assert findings.verdict(said) == verdict


def test_errors_of_sample_and_reference_add_as_squares():
    found = quantities(SHEET, 0 * TUBE + 1 / 9)
    found["intervals"] = {"amount": [97.0, 103.0]}
    add_dye(found, {"factor": 2.0, "interval": [2 / 1.04, 2 / 0.96]})
    assert found["dye"] == pytest.approx(50)
    assert found["intervals"]["dye"] == pytest.approx([47.5, 52.5])
