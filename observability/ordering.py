"""The order within each layer of a drawing, chosen for few crossings."""

import random
from bisect import bisect, insort
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from statistics import fmean
from typing import TypeAlias

Layers: TypeAlias = list[list[int]]


def untangle(levels: Sequence[int], boxes: Sequence[int], links: Sequence[tuple[int, int]]) -> Layers:
    """Each layer's items from the left. A box's items stay together, and boxes keep one order throughout."""
    draw = random.Random(0)
    best, fewest = None, None
    for attempt in range(max(2, min(30, 1500 // (len(links) + 1)))):
        order = _Order(levels, boxes, links, draw if attempt else None)
        for sweep in range(6):
            order.sweep(downwards=sweep % 2 == 0)
            order.transpose()
            crossings = order.crossings()
            if fewest is None or crossings < fewest:
                best, fewest = [list(layer) for layer in order.layers], crossings
        if not fewest:
            break
    return best or []


class _Order:
    def __init__(
        self,
        levels: Sequence[int],
        boxes: Sequence[int],
        links: Sequence[tuple[int, int]],
        draw: random.Random | None,
    ) -> None:
        self._boxes = boxes
        self._above: list[list[int]] = [[] for _ in levels]
        self._below: list[list[int]] = [[] for _ in levels]
        for upper, lower in links:
            self._below[upper].append(lower)
            self._above[lower].append(upper)
        self.layers: Layers = [[] for _ in range(max(levels, default=0) + 1)]
        for item, level in enumerate(levels):
            self.layers[level].append(item)
        self._place = [draw.random() if draw else item / len(levels) for item in range(len(levels))]
        self._box_place: dict[int, float] = {}

    def sweep(self, downwards: bool) -> None:
        """Sort each layer by where its items' neighbours are in the layer before."""
        members: dict[int, list[float]] = defaultdict(list)
        for item, box in enumerate(self._boxes):
            outside = [k for k in self._above[item] + self._below[item] if self._boxes[k] != box]
            members[box] += [self._place[k] for k in (item, *outside)]
        self._box_place = {box: fmean(places) for box, places in members.items()}
        for layer in self.layers if downwards else reversed(self.layers):
            before = self._above if downwards else self._below
            wish = {k: fmean([self._place[other] for other in before[k] or [k]]) for k in layer}
            blocks = defaultdict(list)
            for item in sorted(layer, key=wish.__getitem__):
                blocks[self._key(item)].append(item)
            keys = sorted(blocks, key=lambda key: fmean([wish[item] for item in blocks[key]]))
            boxed = iter(
                sorted((key for key in keys if key >= 0), key=lambda box: (self._box_place[box], box))
            )
            self._arrange(layer, [blocks[next(boxed) if key >= 0 else key] for key in keys])

    def transpose(self) -> None:
        """Swap neighbours, or an item and a whole box, wherever that removes crossings."""
        for _ in range(3):
            for layer in self.layers:
                blocks = [list(items) for _, items in groupby(layer, self._key)]
                for block in blocks:
                    for k in range(len(block) - 1):
                        if self._gain([block[k]], [block[k + 1]]) > 0:
                            block[k : k + 2] = block[k + 1], block[k]
                for k in range(len(blocks) - 1):
                    left, right = blocks[k : k + 2]
                    if min(self._boxes[left[0]], self._boxes[right[0]]) < 0 and self._gain(left, right) > 0:
                        blocks[k : k + 2] = right, left
                self._arrange(layer, blocks)

    def crossings(self) -> int:
        count = 0
        for layer in self.layers:
            ends: list[float] = []
            for item in layer:
                places = [self._place[lower] for lower in self._below[item]]
                count += sum(len(ends) - bisect(ends, place) for place in places)
                for place in places:
                    insort(ends, place)
        return count

    def _key(self, item: int) -> int:
        return self._boxes[item] if self._boxes[item] >= 0 else -1 - item

    def _arrange(self, layer: list[int], blocks: Sequence[Sequence[int]]) -> None:
        layer[:] = [item for block in blocks for item in block]
        for k, item in enumerate(layer):
            self._place[item] = (k + 0.5) / len(layer)

    def _gain(self, left: Sequence[int], right: Sequence[int]) -> int:
        place, gain = self._place, 0
        for side in (self._above, self._below):
            rights = [place[k] for item in right for k in side[item]]
            for item in left:
                for k in side[item]:
                    for other in rights:
                        gain += (place[k] > other) - (place[k] < other)
        return gain
