import numpy as np

from modem.fec.candidates import LEAST_CHANCES, Shortlist

CANDIDATES = np.eye(40, dtype=np.uint8)


def checked(shortlist, costs, first=0, convinces=lambda bits: True):
    """The numbers of the candidates that get their CRC looked at, if it fails each time."""
    candidates = CANDIDATES[first : first + len(costs)]
    return [int(bits.argmax()) for bits in shortlist.likeliest(np.array(costs, float), candidates, convinces)]


def test_two_codewords_that_tie_are_both_checked_the_cheaper_first():
    assert checked(Shortlist(), [0.1, 0, *10 * [9]]) == [1, 0]


def test_none_of_many_that_tie_is_checked():
    assert checked(Shortlist(), 8 * [0]) == []


def test_one_that_does_not_convince_is_not_checked_and_costs_nothing():
    shortlist = Shortlist()
    for first in range(20):
        assert checked(shortlist, [0], first, convinces=lambda bits: False) == []
    assert checked(shortlist, [0]) == [0]


def test_one_that_has_failed_is_not_checked_again_and_is_no_rival():
    shortlist = Shortlist()
    assert checked(shortlist, [0]) == [0]
    assert checked(shortlist, [0, 20]) == [1]


def test_after_three_failures_only_a_clear_winner_is_checked():
    shortlist = Shortlist()
    assert checked(shortlist, [0, 5, 10]) == [0, 1, 2]
    assert checked(shortlist, [0, 0], first=10) == []
    assert checked(shortlist, [0, 5, 5], first=10) == [10]


def test_a_transmission_has_only_so_many_chances_to_fool_the_crc():
    shortlist = Shortlist()
    assert sum(len(checked(shortlist, [0], first)) for first in range(40)) == len(LEAST_CHANCES)
    assert shortlist.is_spent
