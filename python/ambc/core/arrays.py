"""The arrays in a NumPy or a MATLAB file."""

import subprocess
import sys
from pathlib import Path

import numpy as np

from .errors import BadInput

_TRIAL = "import sys, scipy.io; scipy.io.loadmat(sys.argv[1])"


def load_arrays(path: Path) -> dict[str, np.ndarray]:
    """Return those that hold numbers, by name. The one array of a .npy file has the name ""."""
    try:
        # Mapping a .npy file compares the size that it claims with the size that it has.
        stored = np.load(path, "r") if path.suffix.lower() in (".npy", ".npz") else _load_mat(path)
        arrays = {"": np.array(stored)} if isinstance(stored, np.ndarray) else dict(stored)
    except NotImplementedError:
        raise BadInput(f"{path}: is a MATLAB 7.3 file; save it again with -v7") from None
    except Exception:  # on a damaged file these libraries raise errors of a dozen kinds
        raise BadInput(f"{path}: is damaged, or is no {path.suffix} file of plain numbers") from None
    return {name: each for name, each in arrays.items() if isinstance(each, np.ndarray) and each.dtype.kind in "iufc"}


def _load_mat(path: Path) -> dict[str, object]:
    """SciPy's reader crashes on some damaged files, so another process tries it first."""
    import scipy.io  # slow to import

    if subprocess.run([sys.executable, "-c", _TRIAL, path.absolute()], cwd="/", capture_output=True).returncode < 0:
        raise ValueError
    return scipy.io.loadmat(path)
