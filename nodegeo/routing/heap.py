"""A binary heap of nodes by whole-number key, in two arrays, for compiled searches."""

from nodegeo.arrays import Ints
from nodegeo.routing.compiled import compiled

#: Greater than any key, with room to add a link's cost without overflow.
NEVER = 2**62


@compiled
def push(keys: Ints, nodes: Ints, size: int, key: int, node: int) -> int:
    """Add an entry, and return the new size."""
    slot = size
    while slot > 0 and keys[(slot - 1) >> 1] > key:
        parent = (slot - 1) >> 1
        keys[slot], nodes[slot] = keys[parent], nodes[parent]
        slot = parent
    keys[slot], nodes[slot] = key, node
    return size + 1


@compiled
def drop_top(keys: Ints, nodes: Ints, size: int) -> int:
    """Remove the entry with the least key, and return the new size."""
    size -= 1
    key, node = keys[size], nodes[size]
    slot, child = 0, 1
    while child < size:
        # Looking one past the end is safe: the moving entry is there, and it ends the loop.
        child += keys[child + 1] < keys[child]
        if keys[child] >= key:
            break
        keys[slot], nodes[slot] = keys[child], nodes[child]
        slot, child = child, 2 * child + 1
    keys[slot], nodes[slot] = key, node
    return size
