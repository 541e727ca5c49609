"""The scratch in which the kernels work."""

from typing import NamedTuple

import numpy as np

from ...core.slot import Layout
from ...detectors.base import Settings
from ...detectors.structured.constants import centred_alphabet
from ...kernels.maths import zeros
from . import constants as c
from .feature_kernels import Cells, new_cells
from .features import COLUMNS

MOST_TERMS = c.MOST_ORDER + c.MOST_BD_ORDER + 2
_FIT = np.dtype(
    [
        ("count", np.int64),  # BD symbols that were heard
        ("pilots", np.int64),  # of those
        ("dimensions", np.int64),
        ("order", np.int64),
        ("bd_order", np.int64),
        ("gain_share", np.float64),
        ("margin", np.float64),
    ]
)


class Survey(NamedTuple):
    """The reference's ``Survey``. In an array over the columns, each part of a complex number has its own value."""

    fit: np.ndarray  # (1,) of _FIT
    alphabet: np.ndarray
    is_real: bool
    harm: float
    features: np.ndarray  # (M, COLUMNS)
    times: np.ndarray
    known: np.ndarray
    basis: np.ndarray  # (orders, M)
    rows: np.ndarray  # (M, COLUMNS) split: the residual, and then the detrended features
    response: np.ndarray  # (M, COLUMNS) split
    terms: np.ndarray  # (orders, COLUMNS) split
    excess: np.ndarray  # (orders,)
    shares: np.ndarray  # (orders,)
    squares: np.ndarray  # (COLUMNS,) scratch
    running: np.ndarray  # (COLUMNS,) scratch
    variance: np.ndarray  # (5,) in the cells, and in each common feature
    keyed: np.ndarray  # (5,)
    precision: np.ndarray  # (COLUMNS,) 1 / variance
    weights: np.ndarray  # (COLUMNS,)
    soft: np.ndarray  # (M,)
    earlier: np.ndarray  # (M,) the same, a round before
    estimates: np.ndarray  # (M,)
    precisions: np.ndarray  # (M,)
    doubt: np.ndarray  # (M,)
    later: np.ndarray  # (M, 2) the weights of the later symbols in V, summed as they are and squared
    matrix: np.ndarray  # (terms, terms) scratch
    vectors: np.ndarray  # (2, terms) scratch


class Course(NamedTuple):
    """The reference's ``SlotCourse``. Rows are those that were heard."""

    cells: Cells
    spread: int
    pilot_coefficients: np.ndarray
    ranks: np.ndarray  # (M,) each row's place in its slot
    owners: np.ndarray  # (M,) its BD symbol, counting those that were heard
    symbols: np.ndarray  # (M,) of those BD symbols, each one's place in its slot
    shares: np.ndarray  # (M,) and one over its number of rows
    times: np.ndarray
    basis: np.ndarray  # (orders, M)
    design: np.ndarray  # (M, terms)
    scores: np.ndarray  # (A, L)
    channel: np.ndarray  # (M, A, L)
    snapshots: np.ndarray  # (M, A, L) split
    terms: np.ndarray  # (terms, A, L) split
    solver: np.ndarray  # (terms, M)


def new_survey(settings: Settings, rows: int) -> Survey:
    alphabet = centred_alphabet(settings.scheme)
    orders = c.MOST_ORDER + 1

    def complex_zeros(*shape: int) -> np.ndarray:
        return zeros(*shape, dtype=np.complex64)

    return Survey(
        fit=np.zeros(1, _FIT),
        alphabet=alphabet,
        is_real=not alphabet.imag.any(),
        harm=c.HARM * settings.devices**2,
        features=complex_zeros(rows, COLUMNS),
        times=zeros(rows),
        known=complex_zeros(len(settings.pilot_bits) + 1),
        basis=zeros(orders, rows),
        rows=complex_zeros(rows, COLUMNS),
        response=complex_zeros(rows, COLUMNS),
        terms=complex_zeros(orders, COLUMNS),
        excess=np.zeros(orders),
        shares=np.zeros(orders, np.float32),
        squares=complex_zeros(COLUMNS),
        running=complex_zeros(COLUMNS),
        variance=np.zeros(5),
        keyed=np.zeros(5),
        precision=complex_zeros(COLUMNS),
        weights=complex_zeros(COLUMNS),
        soft=complex_zeros(rows),
        earlier=complex_zeros(rows),
        estimates=complex_zeros(rows),
        precisions=np.zeros(rows),
        doubt=np.zeros(rows),
        later=np.zeros((rows, 2), np.float32),
        matrix=np.zeros((MOST_TERMS, MOST_TERMS), complex),
        vectors=np.zeros((2, MOST_TERMS), complex),
    )


def new_course(settings: Settings, layout: Layout, rows: int, antennas: int) -> Course:
    spectrum = (antennas, len(layout.frequencies))
    return Course(
        cells=new_cells(layout, antennas),
        spread=settings.spread,
        pilot_coefficients=centred_alphabet(settings.scheme)[settings.pilot_states[0]],
        ranks=np.zeros(rows, np.int64),
        owners=np.zeros(rows, np.int64),
        symbols=np.zeros(rows, np.int64),
        shares=zeros(rows),
        times=zeros(rows),
        basis=zeros(c.MOST_ORDER + 1, rows),
        design=np.zeros((rows, MOST_TERMS), np.complex64),
        scores=zeros(*spectrum, dtype=np.complex64),
        channel=zeros(rows, *spectrum, dtype=np.complex64),
        snapshots=zeros(rows, *spectrum, dtype=np.complex64),
        terms=zeros(MOST_TERMS, *spectrum, dtype=np.complex64),
        solver=np.zeros((MOST_TERMS, rows), np.complex64),
    )
