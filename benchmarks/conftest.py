import pytest


def pytest_addoption(parser):
    parser.addoption("--scale", type=float, default=1.0, help="multiplies every number of policies")
    parser.addoption("--rounds", type=int, default=5, help="timings of each job, but at most 2 of a slow one")


@pytest.fixture
def scaled(request):
    return lambda policies: max(50, round(policies * request.config.getoption("scale")))


@pytest.fixture(params=[True, False], ids=["thiele", "baseline"])
def ours(request):
    """A test that takes this runs twice: for Thiele, and then for what it is compared with."""
    return request.param


@pytest.fixture
def measure(benchmark, request):
    """Times a job. The page pairs the two timings that have the same section, case and baseline."""

    def run(job, section, case, policies, *, baseline=None, slow=False, **more):
        rounds = request.config.getoption("rounds")
        benchmark.group = f"{section}: {case}"
        benchmark.extra_info.update(section=section, case=case, policies=policies, baseline=baseline, **more)
        benchmark.pedantic(job, rounds=min(rounds, 2) if slow else rounds)

    return run
