import pytest
from threadpoolctl import threadpool_info

from mne_beamplus._linalg.threads import serial_blas, thread_map


def blas_threads():
    return [
        pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
    ]


def test_work_is_ordered_and_stays_close_to_its_consumer():
    started = []
    for i, result in enumerate(
        thread_map(lambda x: started.append(x) or x, range(50), 3)
    ):
        assert result == i
        assert len(started) <= i + 5


def test_blas_is_restored_when_a_generator_outlives_its_caller():
    before = blas_threads()
    with serial_blas:
        results = thread_map(str, range(9), 2)
        next(results)
        assert set(blas_threads()) <= {1}
    results.close()
    with pytest.raises(ZeroDivisionError):
        list(thread_map(lambda x: 1 / x, [1, 0, 2], 2))
    assert blas_threads() == before
