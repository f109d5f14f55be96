"""Hiding a library's warnings in one thread leaves the others alone."""

import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from mrtbinary.errors import silenced

pytestmark = pytest.mark.filterwarnings("error")


def is_raised():
    try:
        warnings.warn("from a library", FutureWarning, stacklevel=1)
    except FutureWarning:
        return True
    return False


@contextmanager
def another_thread_silenced():
    entered, done = threading.Event(), threading.Event()

    def work():
        with silenced():
            entered.set()
            return done.wait(20) and not is_raised()

    with ThreadPoolExecutor(1) as pool:
        stayed_silent = pool.submit(work)
        assert entered.wait(20)
        try:
            yield
        finally:
            done.set()
        assert stayed_silent.result()


def test_other_threads_keep_their_warnings():
    with another_thread_silenced():
        assert is_raised()
    assert is_raised()


def test_no_thread_waits_for_another_or_ends_its_silence():
    with another_thread_silenced(), silenced():
        assert not is_raised()
    assert is_raised()


def test_silence_nests_outranks_newer_filters_and_ends_after_an_error():
    for _ in range(2):
        warnings.simplefilter("error", FutureWarning)
        with pytest.raises(KeyError), silenced():
            with silenced():
                assert not is_raised()
            assert not is_raised()
            raise KeyError
        assert is_raised()


def test_the_filters_can_still_be_sent_to_workers_as_scikit_learn_sends_them():
    with silenced():
        assert pickle.loads(pickle.dumps(warnings.filters[0])) == warnings.filters[0]
