"""What a caller in Python relies on: masks are not dropped, and signals reach the caller."""

import signal

import numpy as np
import pytest
from helpers import net_config, write_random

import effcorr
from effcorr.jobs.tasks import do_task

COUNTS = [[0, 1], [1, 2], [3, 1]]
HALF_MASKED = np.ma.array([1, 1], mask=[False, True])


@pytest.mark.parametrize(
    "call",
    [
        lambda: effcorr.correct_counts(np.ma.masked_equal(COUNTS, 3), 1, 0.5),
        lambda: effcorr.correct_counts([*COUNTS, HALF_MASKED], 1, 0.5),
        lambda: effcorr.correct_counts(COUNTS, HALF_MASKED, 0.5),
        lambda: effcorr.correct_counts(COUNTS, 1, HALF_MASKED),
        lambda: effcorr.observed_cumulants(HALF_MASKED, 0.5),
        lambda: effcorr.observed_cumulants([1, 1], np.ma.array(0.5, mask=True)),
        lambda: effcorr.true_cumulants([1, np.ma.masked], 0.5),
        lambda: effcorr.true_cumulants([1, 1], np.ma.array(0.5, mask=True)),
        lambda: effcorr.run(net_config("a.root", define={"runs": HALF_MASKED})),
        lambda: effcorr.run(net_config("a.root"), overrides={"order": np.ma.masked}),
    ],
)
def test_masked_values_are_refused(call):
    with pytest.raises((ValueError, effcorr.ConfigError), match="masked values"):
        call()


def test_a_mask_that_hides_nothing_is_accepted():
    assert effcorr.correct_counts(np.ma.masked_equal(COUNTS, 9), 1, 0.5).get("C1").value == pytest.approx(16 / 3)


@pytest.mark.parametrize("then_bad_data", [False, True])
@pytest.mark.parametrize(("number", "expected"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)])
def test_a_signal_reaches_the_callers_handler_and_is_no_effcorr_error(monkeypatch, number, expected, then_bad_data):
    heard = []

    def signalled(*arguments):
        signal.raise_signal(number)
        if then_bad_data:
            raise effcorr.DataError("bad data")
        return do_task(*arguments)

    monkeypatch.setattr("effcorr.jobs.run.do_task", signalled)
    before = signal.signal(number, lambda number, _: heard.append(number))
    try:
        with pytest.raises(expected):
            effcorr.run(net_config(write_random("a.root", 1)))
    finally:
        signal.signal(number, before)
    assert heard == [number]
