"""A disk that is full, as far as this process can tell."""

import contextlib
import resource


@contextlib.contextmanager
def files_limited_to(size):
    """Inside, the kernel cuts a write short at `size` bytes into any file, and refuses the next."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
