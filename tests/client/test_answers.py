import pickle

import numpy as np
import pytest

from givd.client import Delays, State
from givd.models.prediction import Status


@pytest.mark.parametrize("state", State)
def test_a_state_equals_what_it_prints_and_is_still_its_number(state):
    others = [other for other in State if other is not state]
    assert state == f"{state}" == state
    assert (state != str(state)) is False
    assert all(state != str(other) and state != other for other in others)
    assert {int(state): "found"}[state] == "found"
    assert state == np.int64(state.value)
    assert bool(state) == (state is not State.OK)
    assert pickle.loads(pickle.dumps(state)) is state


def test_an_array_of_states_compares_with_labels_and_numbers():
    delays = Delays(np.zeros(3), np.zeros(3), np.array([0, 3, 0]))
    for same in delays.status == "ok", delays.status == Status.OK, ~(delays.status != "ok"):
        assert type(same) is np.ndarray
        assert same.tolist() == delays.ok.tolist() == [True, False, True]
    assert not (delays.status == "fine").any()
    assert delays.status.max() + 1 == 4
    assert type(delays.status > 0) is np.ndarray
