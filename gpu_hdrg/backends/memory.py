"""Refuses at once what this machine's memory cannot hold."""

import os


def require_memory(size: float, what: str, remedy: str, share: float = 0.75) -> None:
    """Raises if `size` bytes are more than `share` of this machine's physical memory."""
    allowed = share * os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if size > allowed:
        raise ValueError(
            f"{what} would take {size / 2**30:,.1f} GiB, and this machine's memory allows "
            f"{allowed / 2**30:,.1f} GiB. {remedy}"
        )
