"""What importing the package gives, and what it does not load."""

import subprocess
import sys

import pytest

import surveyint as si
from surveyint.errors import import_extra


def test_every_public_name_loads_and_is_documented():
    assert all(getattr(si, name).__doc__ for name in si.__all__)
    assert issubclass(si.InputError, ValueError)


def test_a_calibration_loads_no_library_that_it_does_not_need():
    program = (
        "import sys, surveyint as si\n"
        "assert 'numpy' not in sys.modules\n"
        "survey = si.Survey(si.datasets.load('apisrs'))\n"
        "si.calibrate(survey, si.Means({'ell': 23}, exact=True)).mean('api00')\n"
        "print({'dask', 'matplotlib', 'pydantic', 'samplics', 'typer'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert done.stdout == "set()\n"


def test_a_warning_points_at_the_users_own_line():
    survey = si.Survey(si.datasets.load("apisrs"))
    with pytest.warns(si.SurveyintWarning, match="disagrees") as caught:
        si.calibrate(survey, si.Means({"ell": 40}, exact=True))
    assert caught[0].filename == __file__


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "samplics", None)
    with pytest.raises(si.SurveyintError, match=r'pip install "\.\[samplics\]"'):
        import_extra("samplics", "samplics", "PPS sampling")
