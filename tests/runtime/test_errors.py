import pickle

import pytest

from floodmorse.runtime.checks import non_negative, warn
from floodmorse.runtime.errors import ArgumentError, Message, argument, worded


def shouted(named):
    return f"{named.name.upper()} {named.text}".strip()


@pytest.mark.parametrize(("value", "caught"), [(-1, ValueError), ("deep", TypeError)])
def test_a_check_names_its_argument_and_is_caught_as_a_builtin_error(value, caught):
    with pytest.raises(caught, match=r"^smooth must be") as raised:
        non_negative("smooth", value)
    assert raised.value.argument == "smooth"


def test_only_marked_names_are_reworded():
    error = ArgumentError(f"objects.png is dark. Try {argument('objects', 'dark')}.")
    assert str(error) == "objects.png is dark. Try objects='dark'."
    assert worded(error, shouted) == "objects.png is dark. Try OBJECTS dark."
    assert worded(OSError("objects"), shouted) == "objects"


def test_names_survive_the_way_back_from_another_process():
    for sent in (ArgumentError(f"Lower {argument('split')}."), Message(f"Lower {argument('split')}.")):
        received = pickle.loads(pickle.dumps(sent))
        assert (str(received), worded(received, shouted)) == ("Lower split.", "Lower SPLIT.")


def test_a_warning_carries_names_too():
    with pytest.warns(UserWarning, match=r"^Lower split\.$") as caught:
        warn(Message(f"Lower {argument('split')}."))
    assert worded(caught[0].message, shouted) == "Lower SPLIT."
