import zlib
from itertools import groupby

import matplotlib
import pytest
import scipy.linalg  # noqa: F401  (so that its BLAS is loaded, and limited too)
from threadpoolctl import threadpool_limits

matplotlib.use("Agg")
threadpool_limits(1)  # the matrices are small, so further threads only spin
pytest.register_assert_rewrite("support")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A ``sampled`` test keeps a fixed quarter of its quick cases; the rest become ``slow``."""
    quick = [
        i for i in items if i.get_closest_marker("sampled") and not i.get_closest_marker("slow")
    ]
    for _, group in groupby(quick, key=lambda item: item.function):
        cases = sorted(group, key=lambda item: zlib.crc32(item.name.encode()))
        for case in cases[-(-len(cases) // 4) :]:
            case.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
