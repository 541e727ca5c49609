"""The versions of Numba that the kernels work with. They use its private interfaces, which may change in any."""

import re

NUMBA = "numba>=0.60,<0.69"  # as in pyproject.toml; .ci/numba tests each version in it


def suits_kernels(numba_version: str) -> bool:
    oldest, too_new, found = re.findall(r"(\d+)\.(\d+)", f"{NUMBA} {numba_version}")[:3]
    return [*map(int, oldest)] <= [*map(int, found)] < [*map(int, too_new)]


def check_numba(version: str) -> None:
    if not suits_kernels(version):
        raise ImportError(f"gr-ambc's kernels are not tested with Numba {version}; pip install '{NUMBA}'")
