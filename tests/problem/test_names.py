import pickle

import numpy as np
import pytest

from dpdlp.problem.names import Names

WORDS = ["x", "", "größe", "a b", "x", "\udc80"]


def test_names_behave_like_a_list():
    names = pickle.loads(pickle.dumps(Names.pack(WORDS)))
    assert names == WORDS and names == Names.pack(WORDS) and list(names) == names
    assert names != WORDS[:-1] and names != [*WORDS[:-1], "y"] and names != "x"
    assert [names[index] for index in np.arange(-6, 6)] == WORDS * 2
    for chosen in (slice(1, 4), slice(None, None, -2), slice(4, 2), slice(-2, 99)):
        assert names[chosen] == WORDS[chosen]
    assert (names.index("x", 1), names.count("x"), "größe" in names) == (4, 2, True)
    assert ["a"] + names + ["z"] == ["a", *WORDS, "z"]
    assert repr(names) == repr(WORDS)
    with pytest.raises(IndexError):
        names[6]
    with pytest.raises(ValueError, match="'y'"):
        names.index("y")


def test_many_names_iterate_and_print_briefly():
    words = [f"n{index}" for index in range(70_000)]
    names = Names.pack(words)
    assert list(names) == words
    assert names.select(np.arange(70_000) % 7 == 0) == words[::7]
    assert len(repr(names)) < 80
