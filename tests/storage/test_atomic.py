import errno
import os

import pytest

import bayes_emos as be


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_earlier_file(saved, posterior, monkeypatch, fault):
    def fail(_):
        raise fault

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises((be.InputError, KeyboardInterrupt)):
        posterior.save(saved)
    assert [path.read_bytes() for path in saved.parent.iterdir()] == [before]
