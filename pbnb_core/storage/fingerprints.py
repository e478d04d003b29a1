"""Short digests that tell objects of one type apart, and are the same in another process."""

import contextlib
import hashlib
from collections.abc import Iterable
from itertools import islice
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# A choice may be a whole model or refer to itself, so only this much of it is read.
MOST_PARTS = 5_000
MOST_ELEMENTS = 100_000


def fingerprint(thing: Any) -> str:
    digest, parts = hashlib.sha256(), [thing]
    for part in parts:  # breadth first: the list grows as it is read
        digest.update(f"\n{type(part).__name__} ".encode())
        with contextlib.suppress(Exception):  # what hides its state, such as a lock, is known by its type
            if isinstance(part, bytes):
                digest.update(part)
            elif part is None or type(part) in (bool, int, float, complex, str):
                digest.update(repr(part).encode())
            else:
                parts.extend(islice(_parts(part), MOST_PARTS - len(parts)))
    return digest.hexdigest()[:16]


def _parts(thing: Any) -> Iterable[Any]:
    if type(thing) in (list, tuple):
        return thing
    if type(thing) is dict:
        return thing.items()
    if isinstance(thing, set | frozenset):
        return sorted(thing, key=repr)  # a set's own order differs between processes
    if isinstance(thing, type | ModuleType):
        return [getattr(thing, "__module__", None), thing.__name__]
    if isinstance(thing, FunctionType):
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        return [thing.__name__, thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells]
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names]
    if isinstance(thing, np.ndarray):
        sample = np.asarray(thing).flat[:: 1 + thing.size // MOST_ELEMENTS]
        return [thing.shape, str(thing.dtype), sample.tolist() if thing.dtype.hasobject else sample.tobytes()]
    if hasattr(thing, "detach") and hasattr(thing, "cpu"):  # a tensor's pickle holds an address
        return [thing.detach().cpu().numpy()]
    if hasattr(thing, "get_params"):  # an estimator is the same choice once it has been fitted
        return [thing.get_params(deep=False)]
    # What pickle would store: a name, or a maker, its arguments and a state, then iterators of items.
    recipe = thing.__reduce_ex__(4)
    if isinstance(recipe, str):
        return [recipe]
    return [*recipe[1:3], *(list(islice(items or (), MOST_PARTS)) for items in recipe[3:5])]
