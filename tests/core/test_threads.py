from threadpoolctl import threadpool_info, threadpool_limits

from tractwise._runtime.threads import _blas, run_all


def blas_threads(_=None):
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_a_library_users_blas_has_one_thread_within_ours_and_its_own_afterward(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    _blas.cache_clear()
    with threadpool_limits(2, "blas"):
        assert run_all(blas_threads, range(3)) == [{1}] * 3
        assert blas_threads() == {2}
