"""A log that begins before its first contact, or ends after its last."""

import pytest

import epispace as es

ROWS = {"i": [1, 2], "j": [2, 3], "start": [12, 20], "end": [18, 26]}


def test_time_0_and_the_span_are_those_that_it_covers():
    log = es.Contacts(ROWS, source_time_unit="hour", covers=[6, 54])
    assert log.span == 2
    assert log.person_person()["start"].to_list() == [6 / 24, 14 / 24]
    assert log.mean_contacts == pytest.approx(2 * 12 / 48 / 3)


@pytest.mark.parametrize(
    ("rows", "covers", "said"),
    [
        (ROWS, [13, 30], "row 1: it lies outside `covers`, from 13 to 30"),
        (ROWS, [0, 25], "row 2: it lies outside `covers`"),
        (ROWS, 30, "`covers` is 30. Give the log's first and last time"),
        (ROWS, [30, 0], "first and last time"),
        ({"i": [1, 2], "j": [2, 3], "t": [20, 40]}, [0, 60], "has one time for each contact"),
        (ROWS | {"start": ["8:00", "9:00"], "end": ["9:00", "9:30"]}, [0, 9], "or clock times"),
    ],
)
def test_what_it_cannot_cover_is_refused(rows, covers, said):
    with pytest.raises(es.EpispaceError, match=said):
        es.Contacts(rows, covers=covers)
