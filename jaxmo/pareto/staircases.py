"""What a sweep keeps of each front, to tell whether one of its members covers a later row.

Both kinds hold all fronts in one array, and are for use in a native loop over the rows `i`.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmo.kernels.native import at, materialize, put

_Y, _Z, _LEFT, _RIGHT = range(4)  # the fields of a tree's node
_NOWHERE = np.int32(_LEFT)  # a link of node 0, which stays empty


class Lowest(NamedTuple):
    """With one objective left, a front is known by its lowest value: that of its latest row."""

    y: Array

    def empty(self) -> Array:
        return jnp.zeros_like(self.y)

    def covers(self, lowest: Array, front: Array, i: Array) -> Array:
        return at(lowest, front) <= at(self.y, i)

    def add(self, lowest: Array, front: Array, i: Array, is_wanted: Array) -> Array:
        return put(lowest, front, at(self.y, i))  # an unwanted row does no harm here


class Trees(NamedTuple):
    """With two left, a front is a radix priority search tree (McCreight, 1985) of their levels.

    The bits of y lead down from the root, and z grows on the way, so neither a query nor an
    insertion looks at more nodes than y has bits. Node 0 stands for none, node 1 + k holds the root
    of front k as its left child, and row i brings node n + 1 + i.
    """

    y: Array
    z: Array

    def empty(self) -> Array:
        return put(jnp.zeros(4 * (2 * len(self.y) + 1), jnp.int32), _Z, np.int32(2**31 - 1))

    def covers(self, nodes: Array, front: Array, i: Array) -> Array:
        y, z = at(self.y, i), at(self.z, i)

        def is_low(node: Array) -> Array:
            return at(nodes, 4 * node + _Z) <= z

        def descend(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            node, bit, _ = carry
            goes_right = (y & bit) != 0  # then all on the left have a smaller y
            left, right = at(nodes, 4 * node + _LEFT), at(nodes, 4 * node + _RIGHT)
            found = (at(nodes, 4 * node + _Y) <= y) | (goes_right & is_low(left))
            return lax.select(goes_right, right, left), bit >> 1, found

        start: Any = at(nodes, _root_link(front)), self._top_bit(), np.False_
        return lax.while_loop(lambda carry: ~carry[2] & is_low(carry[0]), descend, start)[2]

    def add(self, nodes: Array, front: Array, i: Array, is_wanted: Array) -> Array:
        def descend(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            """Of the node's point and the one in hand, that with the lower z stays."""
            nodes, _, node, bit, point = carry
            held = lax.dynamic_slice_in_dim(nodes, (4 * node).astype(jnp.uint32), 2)
            swaps = point[_Z] < held[_Z]
            stays, point = materialize(
                (lax.select(swaps, point, held), lax.select(swaps, held, point))
            )
            nodes = lax.dynamic_update_slice_in_dim(nodes, stays, (4 * node).astype(jnp.uint32), 0)
            link = 4 * node + lax.select((point[_Y] & bit) != 0, np.int32(_RIGHT), np.int32(_LEFT))
            link = lax.select(point[_Y] < stays[_Y], link, _NOWHERE)  # else it is covered itself
            return nodes, link, at(nodes, link), bit >> 1, point

        link, new = lax.select(is_wanted, _root_link(front), _NOWHERE), len(self.y) + 1 + i
        point = jnp.stack([at(self.y, i), at(self.z, i)])
        start: Any = nodes, link, at(nodes, link), self._top_bit(), point
        nodes, link, _, _, point = lax.while_loop(lambda carry: carry[2] != 0, descend, start)
        nodes = lax.dynamic_update_slice_in_dim(nodes, point, 4 * new, 0)
        return put(nodes, link, lax.select(link == _NOWHERE, np.int32(0), new))

    def _top_bit(self) -> np.int32:
        return np.int32(1 << max((len(self.y) - 1).bit_length() - 1, 0))


def _root_link(front: Array) -> Array:
    return 4 * (front + 1) + _LEFT
