"""The Python package, over the built library."""

import os
import signal
import threading

import numpy as np
import pytest
import reference
import scipy.sparse.linalg
from reference import FAN, PET, deviation, noisy_data


def test_a_matrix_is_a_linear_operator(library, rng, tmp_path):
    matrix = library.generate(**FAN | {"image": (24, 20), "angles": np.arange(20) * 18})
    assert (matrix.shape, matrix.dtype) == ((700, 480), np.float32)
    assert (matrix.image_shape, matrix.data_shape) == ((20, 24), (20, 35))
    plain, x, y = matrix.to_scipy(), rng.normal(size=(480, 2)), rng.normal(size=700)
    assert deviation(matrix @ x, plain @ x) < 1e-6
    assert deviation(matrix.matvec(x[:, 1]), plain @ x[:, 1]) < 1e-6
    assert np.array_equal(matrix.T @ y, matrix.rmatvec(y))
    ours, theirs = (scipy.sparse.linalg.lsqr(a, y, iter_lim=4)[0] for a in (matrix, plain))
    assert deviation(ours, theirs) < 1e-4
    matrix.save(tmp_path / "A.smx", layout="csc")
    for other in [
        library.load(tmp_path / "A.smx"),
        *map(library.from_scipy, [plain.tocsc(), plain.tocoo(), plain.toarray()]),
    ]:
        assert (other.to_scipy() != plain).nnz == 0
    with pytest.raises(ValueError, match="dimension"):
        matrix @ y


def test_solve_with_arrays_and_a_callback(library, rng, tmp_path):
    matrix = library.generate(**FAN)
    y, start, seen = noisy_data(matrix.to_scipy(), rng), rng.uniform(1, 2, (24, 24)), []

    def watch(iterate):
        seen.append((iterate.iteration, iterate.figures["residual"], iterate.image))
        return iterate.iteration == 3

    x = library.solve(
        matrix, y, algorithm="mlem", iterations=50, start=start, additive=0.5, callback=watch
    )
    expected = reference.solve(
        "mlem", matrix.to_scipy(), y, [np.arange(700)], 3, start, additive=0.5
    )
    assert deviation(x, expected) < 1e-5
    assert [s[0] for s in seen] == [1, 2, 3]
    assert np.array_equal(seen[-1][2], x)
    library.write(tmp_path / "y.tif", y.reshape(20, 35))
    assert np.array_equal(library.read(tmp_path / "y.tif").ravel(), y)
    assert np.array_equal(library.solve(matrix, tmp_path / "y.tif"), library.solve(matrix, y))
    with pytest.warns(library.SysmatWarning, match="left out"):
        assert library.solve(library.generate(**PET), events=20 * rng.normal(size=(50, 6))).any()


def test_errors_and_warnings_carry_the_librarys_words(library):
    matrix, y = library.generate(**FAN), np.ones(700)
    with pytest.raises(library.SysmatError, match="did you mean subsets"):
        library.solve(matrix, y, subset=2)
    with pytest.raises(library.SysmatError, match="takes data of shape 20x35"):
        library.solve(matrix, y[1:])
    with pytest.raises(library.SysmatError, match="complex"):
        library.solve(matrix, y * 1j)
    with pytest.raises(ZeroDivisionError):
        library.solve(matrix, y, callback=lambda _: 1 / 0)
    with pytest.warns(library.SysmatWarning, match="negative"):
        library.solve(matrix, -y)


def test_other_threads_run_and_ctrl_c_stops_a_solve(library):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
    matrix = library.generate(**FAN)
    # The timer's thread can only send the signal if the solve has released the GIL.
    threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        library.solve(matrix, np.ones(700), iterations=10**8, threads=1)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.filterwarnings("ignore:.*fork")
def test_products_work_after_a_fork(library):
    matrix = library.generate(**FAN, threads=2)
    expected = matrix @ np.ones(576)
    if (child := os.fork()) == 0:
        signal.alarm(20)
        os._exit(int(not np.array_equal(matrix @ np.ones(576), expected)))
    assert os.waitpid(child, 0)[1] == 0


def test_idle_keywords_masks_and_nan(library, rng):
    matrix = library.generate(**FAN)
    x = rng.uniform(size=576)
    y = matrix @ x
    with pytest.warns(library.SysmatWarning, match="center has no effect"):
        library.solve(matrix, y, center=60)
    hidden = np.arange(700) % 9 == 0
    with pytest.warns(library.SysmatWarning, match="left out"):
        images = [
            library.solve(matrix, data)
            for data in (np.ma.array(y, mask=hidden), np.where(hidden, np.nan, y))
        ]
    assert np.array_equal(*images)
    x[100] = np.nan
    assert np.array_equal(np.isnan(matrix @ x), np.isnan(matrix.to_scipy() @ x))
