import matplotlib
import pytest
import scipy.linalg  # noqa: F401  (so that its BLAS is loaded, and limited too)
from threadpoolctl import threadpool_limits

matplotlib.use("Agg")
threadpool_limits(1)  # the matrices are small, so further threads only spin
pytest.register_assert_rewrite("support")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
