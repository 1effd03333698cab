import pytest


@pytest.fixture(params=["never", "always"], ids=["interpreted", "native"])
def tier(request, monkeypatch):
    monkeypatch.setenv("THIELE_NATIVE", request.param)
