"""The Markov renewal equation on one grid of equal cells, by the discontinuous Galerkin method.

The density u of the regenerations obeys u = f + u ∗ q, where q is the kernel and f what the
instants send on. In each cell u is a polynomial, and the equation holds against every such
polynomial. That keeps the first moments of every delay exact, however long a cell is beside it. A
jump at the edge of a cell costs nothing. The cells are solved one after another, or all at once by
FFT.

A function is held by its terms, an array by cell, node and term. A delay is held by its moments
against the polynomials of each cell, an array by lag (whole cells), output and moment.

H. Brunner and D. Schötzau, "hp-discontinuous Galerkin time-stepping for Volterra
integrodifferential equations", SIAM Journal on Numerical Analysis 44(1), 2006, 224-245.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from scipy import fft, linalg
from scipy.sparse import bsr_array

from rpgt.numerics.arithmetic import TINY
from rpgt.numerics.piecewise import Mesh, gauss, integrated, locate, polynomials
from rpgt.time_dependent.contract import FAILING, NOW, SIMULTANEOUS, TOTAL
from rpgt.time_dependent.renewal.instants import Instants
from rpgt.time_dependent.renewal.periods import TERMS, TimedPeriod

ORDER = 7  # terms of a cell's polynomial
_ALIASING = 3e-12  # what the FFT wraps round, after damping
_FEW_LAGS = 40  # up to here a convolution is quicker without FFT
# Rounding, as a share of the largest term in a convolution. Undoing the FFT's damping magnifies it.
_NOISE, _NOISE_IN_TURN = 1e-11, 1e-13
_ENTRIES = 2**18  # of the matrices of the FFT, at a time
# Seconds, roughly: for a cell's turn in Python, and for one multiplication in a vector or a matrix.
_TURN, _IN_A_VECTOR, _IN_A_MATRIX = 5e-6, 5e-10, 1e-9
_PATIENCE = 3  # seconds that the digits of a small value are worth


def orthonormal(positions: Any, terms: int = ORDER) -> np.ndarray:
    """The orthonormal polynomials on (0, 1)."""
    return polynomials(positions, terms) * np.sqrt(2 * np.arange(terms) + 1)


@cache
def _integrals() -> np.ndarray:
    """The integral from 0 of each orthonormal polynomial, in terms of them and of one more."""
    norms = np.sqrt(2 * np.arange(ORDER + 1) + 1)
    return integrated(np.diag(norms[:-1])) / norms[:, None]


@cache
def _shifts() -> np.ndarray:
    """How a delay of part of a cell spreads a polynomial over that cell and the next.

    By cell, then moment of the delay, term of the result and term of the polynomial.
    """
    delays, weights, *_ = gauss(2 * ORDER)
    nodes, rule, *_ = gauss(ORDER)
    both = []
    for low, high, wrap in ((delays, 1 + 0 * delays, 0), (0 * delays, delays, 1)):
        positions = low[:, None] + (high - low)[:, None] * nodes
        pairs = np.einsum(
            "d,x,dxa,dxb->dab",
            high - low,
            rule,
            orthonormal(positions),
            orthonormal(positions - delays[:, None] + wrap),
        )
        both.append(np.einsum("d,dm,dab->mab", weights, orthonormal(delays, 2 * ORDER), pairs))
    return np.array(both)


def _blocks(moments: np.ndarray) -> np.ndarray:
    """From (lag, output, moment) to (lag, term of the polynomial, output, term of the result)."""
    lags, outputs, _ = moments.shape
    same, following = moments.reshape(-1, 2 * ORDER) @ _shifts().reshape(2, 2 * ORDER, -1)
    blocks = np.zeros(((lags + 1) * outputs, ORDER**2))
    blocks[: len(same)] = same
    blocks[outputs:] += following
    return blocks.reshape(lags + 1, outputs, ORDER, ORDER).transpose(0, 3, 1, 2)


def _spectrum(moments: np.ndarray, length: int, damping: float) -> np.ndarray:
    """From (lag, output, moment) to (output, moment, frequency), the quick order for an FFT."""
    damped = np.moveaxis(moments, 0, -1) * damping ** np.arange(len(moments))
    return fft.rfft(np.ascontiguousarray(damped), length)


def _shifted(moments: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """The blocks of a spectrum of moments: (output, frequency, term of the result, term)."""
    both = np.concatenate([moments, moments * turns], axis=1)
    # The shifts are real, so a product of real numbers serves, at half the cost.
    flat = (_shifts().reshape(4 * ORDER, -1).T @ both.view(float)).view(complex)
    return np.ascontiguousarray(flat.swapaxes(1, 2)).reshape(len(both), len(turns), ORDER, ORDER)


def _windows(terms: np.ndarray, lags: int, cells: np.ndarray) -> np.ndarray:
    """For each of these cells, the terms of the `lags` cells up to it."""
    padded = np.concatenate([np.zeros((lags - 1, ORDER)), terms]).ravel()
    strides = ORDER * padded.itemsize, padded.itemsize  # sliding_window_view costs more than this
    return np.ndarray((len(terms), lags * ORDER), float, padded, 0, strides)[cells]


def _response(moments: np.ndarray, terms: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, ...]:
    """A convolution in these cells, its sum up to them, and the size of what was added up."""
    sizes = np.maximum.accumulate(np.abs(terms).max(1))
    if len(moments) * len(cells) > 4 * _FEW_LAGS * len(terms):
        whole = _convolved(moments, terms)
        return whole[cells], np.cumsum(whole[..., 0], axis=0)[cells], sizes[-1] + 0 * cells
    blocks = _blocks(moments)[::-1].reshape((len(moments) + 1) * ORDER, -1)
    now = _windows(terms, len(moments) + 1, cells) @ blocks
    sums = _windows(np.cumsum(terms, axis=0), len(moments) + 1, cells) @ blocks[:, ::ORDER]
    return now.reshape(len(cells), -1, ORDER), sums, sizes[cells]


def _convolved(moments: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """A measure by its moments, convolved with a function by its terms: (cell, output, term)."""
    cells = len(terms)
    if len(moments) <= _FEW_LAGS:
        blocks = _blocks(moments)[::-1].reshape((len(moments) + 1) * ORDER, -1)
        now = _windows(terms, len(moments) + 1, np.arange(cells)) @ blocks
        return now.reshape(cells, -1, ORDER)
    length = fft.next_fast_len(cells + len(moments) + 1, real=True)
    turns = np.exp(-2j * np.pi * np.arange(length // 2 + 1) / length)
    same, following = np.einsum(
        "fb,smab->sfma", fft.rfft(terms, length, axis=0), _shifts(), optimize=True
    )
    spectrum = fft.rfft(moments, length, axis=0) @ (same + following * turns[:, None, None])
    return fft.irfft(spectrum, length, axis=0)[:cells]


def _in_cells(times: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """The cell of each time, and the moments there of a point mass of 1."""
    cell = np.floor(times / step * (1 + SIMULTANEOUS)).astype(int)
    return cell, orthonormal(np.maximum(times / step - cell, 0), 2 * ORDER)


def _of_atoms(
    positions: tuple[np.ndarray, np.ndarray], gains: np.ndarray, cells: int
) -> np.ndarray:
    """The moments of point masses: (cell, output, moment)."""
    (cell, terms), moments = positions, np.zeros((cells + 1, gains.shape[1], 2 * ORDER))
    np.add.at(moments, np.minimum(cell, cells), gains[:, :, None] * terms[:, None])
    return moments[:cells]


def _projection(edges: np.ndarray, step: float, cells: int) -> Any:
    """The matrix from the terms on panels to the moments in cells."""
    cuts = np.unique(
        np.minimum(np.append(edges, step * np.arange(cells + 1)), min(edges[-1], step * cells))
    )
    pieces = Mesh(cuts, gauss(ORDER + TERMS // 2))
    cell, in_cell = locate(step * np.arange(cells + 1), pieces.by_panel)
    panel, in_panel = locate(edges, pieces.by_panel)
    own = polynomials(in_panel, TERMS)
    weighted = orthonormal(in_cell, 2 * ORDER) * pieces.weights.reshape(*in_cell.shape, 1)
    starts = np.searchsorted(cell, np.arange(cells + 1))
    shape = 2 * ORDER * cells, TERMS * (len(edges) - 1)
    return bsr_array((weighted.transpose(0, 2, 1) @ own, panel, starts), shape=shape)


class CellGrid:
    """The part of each reward that the instants do not give exactly.

    Attributes:
        entries: the terms of u, by cell and node.
        in_turn: whether the cells were solved one after another, which keeps small values.
    """

    def __init__(
        self,
        periods: Mapping[int, TimedPeriod],
        instants: Instants,
        width: int,
        step: float,
        cells: int,
        careful: bool = False,
    ) -> None:
        """Solve for the regenerations: by the quicker way, or if `careful` by the surer.

        Nodes that cannot be entered within these cells may be left out of the periods.
        """
        self.step, place = step, {node: index for index, node in enumerate(periods)}
        projections: dict[int, Any] = {}
        in_cells = cache(lambda times: _in_cells(np.array(times), step))
        kernel, first = [], np.zeros((cells, len(place), ORDER))
        self._width, self._responses = width, []
        for node, period in periods.items():
            lags = min(cells, int(period.edges[-1] / step * (1 + SIMULTANEOUS)) + 1)
            if id(period.edges) not in projections:
                projections[id(period.edges)] = _projection(period.edges, step, lags)
            terms = period.densities.coefficients
            flat = projections[id(period.edges)] @ terms.reshape(-1, terms.shape[2])
            moments = flat.reshape(lags, 2 * ORDER, -1).transpose(0, 2, 1)
            exits = [index for index, target in enumerate(period.targets) if target in place]
            targets = [place[period.targets[index]] for index in exits]
            if node in instants:
                self._send_on(first, instants[node], moments[:, exits, :ORDER] / step, targets)
            if period.atoms:
                times, gains = zip(*period.atoms, strict=True)
                moments = moments + _of_atoms(in_cells(times), np.array(gains), lags)
            kernel.append((targets, moments[:, exits]))
            self._responses.append((period.rewards, moments[:, len(period.targets) :]))
        size, history = len(place) * ORDER, sum(len(moments) + 1 for _, moments in kernel) * ORDER
        turn = _TURN + size * history * _IN_A_VECTOR
        self.in_turn = turn < _TURN + size**3 * _IN_A_MATRIX or (
            careful and turn * cells < _PATIENCE
        )
        self.entries = (_in_turn if self.in_turn else _at_once)(kernel, first)

    def _rewards(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """In these cells: each reward's terms, its sum up to them, and its rounding error."""
        terms = np.zeros((self._width, len(cells), ORDER))
        sums, noise = np.zeros((2, self._width, len(cells)))
        for own, (rewards, moments) in zip(
            self.entries.transpose(1, 0, 2), self._responses, strict=True
        ):
            now, total, sizes = _response(moments, own, cells)
            terms[rewards] += now.transpose(1, 0, 2)
            sums[rewards] += total.T
            sizes = _NOISE_IN_TURN * sizes + (0 if self.in_turn else _NOISE * np.abs(own).max())
            noise[rewards] += np.outer(np.abs(moments[..., 0]).sum(0), sizes)
        return terms.transpose(1, 0, 2), sums.T, noise.T

    def _send_on(
        self,
        first: np.ndarray,
        instants: tuple[np.ndarray, np.ndarray],
        exits: np.ndarray,
        targets: list[int],
    ) -> None:
        """Add to f the regenerations that follow one node's instants by a density."""
        times, shares = instants
        cell, positions = _in_cells(times, self.step)
        # From the first instant on, so that no rounding of the FFT comes before it.
        later = first[cell[0] :]
        cells = min(len(later), cell[-1] - cell[0] + 1)
        moments = _of_atoms((cell - cell[0], positions), shares[:, None], cells)
        for target, terms in zip(targets, exits.transpose(1, 0, 2), strict=True):
            if cells and terms.any():
                reach = min(len(later), len(terms) + cells)
                padded = np.pad(terms[:reach], ((0, max(reach - len(terms), 0)), (0, 0)))
                later[:reach, target] += _convolved(moments, padded)[:, 0]

    def at(self, times: np.ndarray, steepest: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rewards at and up to each time, what may hide just after an edge, and the noise.

        Only the density of failure can jump. So any other jump at an edge is the trace of a rise
        too steep for a polynomial: like t^steepest if that is below 1, and else unknown.
        """
        positions = times / self.step
        cell = np.maximum(np.ceil(positions * (1 - SIMULTANEOUS)).astype(int) - 1, 0)
        place, inner = np.minimum(positions - cell, 1), (cell > 0)[:, None]
        cells, back = np.unique(np.maximum([cell - 1, cell, cell + 1], 0), return_inverse=True)
        earlier, own, later = back.reshape(3, -1)
        terms, sums, noise = self._rewards(cells)
        higher = orthonormal(np.append(place, [0, 1]), ORDER + 1)
        basis, (left, right), areas = higher[:-2, :-1], higher[-2:, :-1], higher[:-2] @ _integrals()
        found = np.stack([basis, self.step * areas], 1) @ terms[own].transpose(0, 2, 1)
        found[:, TOTAL] += self.step * sums[earlier] * inner
        jumps = (terms @ left)[own] - (terms @ right)[earlier] * inner
        jumps[:, FAILING] *= cell == 0
        hidden = np.zeros_like(found)
        if steepest < 1:
            rise = _steep_rise(steepest)
            found[:, NOW] += jumps * ((place**steepest - basis @ rise) / (left @ rise))[:, None]
        else:
            hidden[:, NOW] = np.abs(jumps) * (place < 1 / ORDER**2)[:, None]
        on_edge = place >= 1 - SIMULTANEOUS * positions
        found[on_edge, NOW, FAILING] = terms[later[on_edge], FAILING] @ left
        summed = np.minimum(noise[own] * times[:, None], self._noise_in_all())
        return found, hidden, np.stack([noise[own], summed], 1)

    def _noise_in_all(self) -> np.ndarray:
        """The most that rounding adds to each total, since a brief peak does not last."""
        found = np.full(self._width, np.inf if self.in_turn else 0.0)
        if not self.in_turn:
            sizes = np.abs(self.entries[..., 0]).sum(0) * self.step
            for size, (rewards, moments) in zip(sizes, self._responses, strict=True):
                found[rewards] += _NOISE * size * np.abs(moments[..., 0]).sum(0)
        return found

    def roughness(self) -> float:
        """What cells of twice the length would lose of the regenerations in the later half."""
        nodes, rule, *_ = gauss(ORDER)
        halves = np.vstack(
            [
                (orthonormal(nodes) * rule[:, None]).T @ orthonormal((nodes + half) / 2)
                for half in (0, 1)
            ]
        )
        pairs = len(self.entries) // 4
        late = (
            self.entries[-2 * pairs :]
            .reshape(pairs, 2, -1, ORDER)
            .transpose(0, 2, 1, 3)
            .reshape(pairs, -1, 2 * ORDER)
        )
        lost = np.abs(late - late @ halves @ halves.T / 2).sum((0, 2))
        floor = _NOISE * np.abs(self.entries).max((0, 2)) * pairs * ORDER + TINY
        return float(np.max(np.maximum(lost - floor, 0) / (np.abs(late).sum((0, 2)) + floor)))


def _steep_rise(exponent: float) -> np.ndarray:
    """The terms that this method gives for t^exponent: those of its slope's, integrated."""
    nodes = gauss(ORDER).points
    monomials = np.linalg.solve(np.vander(nodes, increasing=True), orthonormal(nodes))
    slope = (exponent / (exponent + np.arange(ORDER))) @ monomials
    return _convolved(np.eye(1, 2 * ORDER)[None], slope[None])[0, 0]


Moments = list[tuple[list[int], np.ndarray]]  # for each node, its targets and their moments


def _in_turn(kernel: Moments, first: np.ndarray) -> np.ndarray:
    """Cell after cell, each from those before it."""
    cells, count, _ = first.shape
    size, longest = count * ORDER, max(len(moments) for _, moments in kernel)
    same, positions = np.eye(size), []
    earlier = np.zeros((sum(len(moments) for _, moments in kernel), ORDER, count, ORDER))
    row = 0
    for node, (targets, moments) in enumerate(kernel):
        blocks = _blocks(moments)
        same.reshape(count, ORDER, count, ORDER)[node][:, targets] -= blocks[0]
        earlier[row : (row := row + len(moments)), :, targets] = blocks[1:]
        lags = np.arange(1, len(blocks))[:, None]
        positions.append(((longest - lags) * size + node * ORDER + np.arange(ORDER)).ravel())
    inverse, history = linalg.inv(same), np.concatenate(positions)
    weights = earlier.reshape(-1, size) @ inverse
    flat = np.append(np.zeros(longest * size), first.reshape(cells, size) @ inverse)
    found = flat[longest * size :].reshape(cells, size)
    for cell, row_of_terms in enumerate(found):
        row_of_terms += flat[cell * size :].take(history).dot(weights)
    return found.reshape(first.shape)


def _at_once(kernel: Moments, first: np.ndarray) -> np.ndarray:
    """By the z-transform, on a circle small enough that nothing wraps round."""
    cells, count, _ = first.shape
    length = fft.next_fast_len(int(2.5 * cells), real=True)
    damping = _ALIASING ** (1 / length)
    turns = damping * np.exp(-2j * np.pi * np.arange(length // 2 + 1) / length)
    spectra = [_spectrum(moments, length, damping) for _, moments in kernel]
    entries, driven = np.zeros((count, len(turns), ORDER), complex), first.any((0, 2))
    entries[driven] = _spectrum(first[:, driven], length, damping).swapaxes(1, 2)
    batch = max(_ENTRIES // (count * ORDER) ** 2, 16)
    for span in (slice(low, low + batch) for low in range(0, len(turns), batch)):
        blocks = {
            (node, target): block
            for node, ((targets, _), spectrum) in enumerate(zip(kernel, spectra, strict=True))
            for target, block in zip(
                targets, _shifted(spectrum[..., span], turns[span]), strict=True
            )
        }
        _solve_blocks(blocks, entries[:, span], list(range(count)))
    return (
        fft.irfft(entries, length, axis=1)[:, :cells].swapaxes(0, 1)
        / damping ** np.arange(cells)[:, None, None]
    )


def _solve_blocks(blocks: dict[tuple[int, int], Any], u: np.ndarray, nodes: list[int]) -> None:
    """Solve u_j = f_j + Σ blocks[i, j]·u_i in place, first bypassing the nodes where it pays."""
    for node in nodes:
        sources, targets = ([k[end] for k in blocks if k[1 - end] == node] for end in (0, 1))
        if node not in sources and len(sources) * len(targets) <= 2 and len(nodes) > 1:
            into = {source: blocks.pop((source, node)) for source in sources}
            for target in targets:
                onward = blocks.pop((node, target))
                u[target] += np.einsum("fab,fb->fa", onward, u[node])
                for source, block in into.items():
                    blocks[source, target] = blocks.get((source, target), 0) + onward @ block
            _solve_blocks(blocks, u, [each for each in nodes if each != node])
            u[node] += sum(np.einsum("fab,fb->fa", into[source], u[source]) for source in sources)
            return
    size, place = len(nodes) * ORDER, {node: index for index, node in enumerate(nodes)}
    matrices = np.tile(np.eye(size, dtype=complex), (u.shape[1], 1, 1))
    parts = matrices.reshape(-1, len(nodes), ORDER, len(nodes), ORDER)
    for (source, target), block in blocks.items():
        parts[:, place[target], :, place[source]] -= block
    found = np.linalg.solve(matrices, u[nodes].swapaxes(0, 1).reshape(-1, size, 1))
    u[nodes] = found.reshape(-1, len(nodes), ORDER).swapaxes(0, 1)
