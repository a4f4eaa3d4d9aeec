"""How many threads training uses."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]


def threads_for_fit() -> int:
    """One, unless the user asks. The steps are so small that threads mostly spin, and more so beside another job."""
    return torch.get_num_threads() if "OMP_NUM_THREADS" in os.environ else 1


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """Holds numpy's BLAS to the same number, as the augmentation runs there."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        with threadpool_limits(count, "blas"):
            yield
    finally:
        torch.set_num_threads(before)
