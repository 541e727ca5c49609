"""The versions of Numba that the kernels work with."""

import re

from .notices import notify_once

NUMBA = "numba>=0.60"  # as in pyproject.toml
NEWEST_TESTED = "0.68"  # .ci/numba tests each version up to this one


def _release(text: str) -> tuple[int, int]:
    """Return the major and minor number of the first version in a text."""
    major, minor = re.findall(r"(\d+)\.(\d+)", text)[0]
    return int(major), int(minor)


def is_too_old(numba_version: str) -> bool:
    return _release(numba_version) < _release(NUMBA)


def is_untested(numba_version: str) -> bool:
    return _release(numba_version) > _release(NEWEST_TESTED)


def untested_notice(numba_version: str) -> str:
    mend = f"pip install 'numba=={NEWEST_TESTED}.*'"
    return f"Numba {numba_version} is newer than any that gr-ambc was tested with; if a kernel fails, {mend}"


def check_numba(version: str) -> None:
    """Refuse a Numba that is too old, and give a notice of one that is newer than those tested."""
    if is_too_old(version):
        raise ImportError(f"gr-ambc's kernels do not work with Numba {version}; pip install '{NUMBA}'")
    if is_untested(version):
        notify_once(untested_notice(version))
