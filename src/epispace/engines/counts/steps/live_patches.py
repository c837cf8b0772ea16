"""The list of patches in which something can happen, made afresh in each binomial step."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Array, Ints
from epispace._compiling import by_reference, inlined, unsigned

LIVE, POSITION = range(2)


@by_reference
class Lists(NamedTuple):
    patches: int
    live: Array
    lengths: Ints  # of that list; and 1 + the place in the order at which Python was asked, or 0
    marks: Array  # a byte for each patch, while the list is being made
    words: Array  # the same, eight at a time


def new_lists(patches: int) -> Lists:
    marks = np.zeros(-(-patches // 8) * 8, np.uint8)
    return Lists(
        patches=patches,
        live=np.zeros(len(marks) + 1, np.uint32),
        lengths=np.zeros(18, np.int64)[8:-8],
        marks=marks,
        words=marks.view(np.uint64),
    )


@inlined
def wake_all(lists: Lists) -> None:
    """Let the next step look at every patch."""
    for patch in range(lists.patches):
        lists.live[patch] = patch
    lists.lengths[LIVE] = lists.patches
    lists.lengths[POSITION] = 0


@inlined
def list_marked(lists: Lists) -> None:
    if lists.patches == 1:  # reading a word that was just written byte by byte is slow
        lists.lengths[LIVE] = lists.marks[0]
        lists.marks[0] = 0
        return
    count = 0
    for word in range(len(lists.words)):
        if lists.words[word]:
            for patch in range(8 * word, 8 * word + 8):
                lists.live[unsigned(count)] = patch
                count += lists.marks[unsigned(patch)]
            lists.words[word] = 0
    lists.lengths[LIVE] = count


@inlined
def are_all_marked(lists: Lists) -> bool:
    marks, every = lists.marks, np.uint8(1)
    for patch in range(unsigned(lists.patches)):
        every &= marks[patch]
    return bool(every)
