import pytest

from spline_inference.inference import working


@pytest.fixture
def no_thin_candidates(monkeypatch):
    """Leave HAC's F as statsmodels has it. test_thin.py tests the floor under its variance."""
    monkeypatch.setattr(working, "SETTINGS", working.WorkingSettings(least_correlated_df=0))
