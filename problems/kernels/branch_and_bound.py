"""Branch and bound over the set of coefficients that escape the penalty, with no big-M.

At a node each coefficient is free, penalised or undecided. Two weighted Lassos belong to it: the
*relaxation*, which leaves the undecided unpenalised and bounds the whole subtree, and the *leaf*,
which penalises them and is feasible. The search is depth first, so it needs O(p) memory beyond
the two factorisations, and each solve starts a step or two from its answer.
"""

import math
from typing import NamedTuple

import numpy as np

from problems.kernels.active_set import PAUSED, WORK, ActiveSet, pivot
from problems.kernels.compiler import kernel, subroutine
from problems.kernels.data import (
    CALL,
    CHUNK,
    Columns,
    Floats,
    Integers,
    LeastSquares,
    add_column,
    dot_column,
)
from problems.kernels.duality import Point, Weights, dual_bound, rounding_error
from problems.kernels.objective import Trimmed
from problems.kernels.qr import distances
from problems.kernels.scan import Scan, can_scan, redundant, sweep
from problems.kernels.threads import one_thread

FREE, UNDECIDED = -2, -1  # a penalised coefficient is marked with the depth that decided it
DEPTH, AT_LEAF, NODES, OPEN = range(4)  # OPEN counts the undecided
INCUMBENT, FLOOR = range(2)  # FLOOR is the least bound of a node that was closed by solving it

SLICE = 4 * CHUNK  # of work in one `advance`: about a tenth of a second
#: A node is pruned this far short of the incumbent's value v, or ties would never be: a share of
#: v, the rounding of a bound as a share of |y| sqrt(v), and an exact fit's as a share of |y|^2.
_TIE, _BOUND_ROUNDING, _FIT_ROUNDING = 1e-10, 2e-14, 1e-25
#: Beyond this many members, their distances from each other cost more than good branching saves.
_FEW = 256


class Tree(NamedTuple):
    """The path from the root to the current node, whose depth is its number of free coefficients.

    ``branched[d]`` is the coefficient freed below depth d, ``bounds[d]`` a bound on the relaxation
    there, and ``scanned[d]`` the incumbent's value when that node was last scanned.
    """

    mark: Integers
    branched: Integers
    bounds: Floats
    scanned: Floats
    tally: Integers
    values: Floats
    best: Floats
    undecided: Integers  # workspace
    lengths: Floats  # workspace
    residual: Floats  # workspace


class BranchAndBound:
    """Minimise ``|y - X b|^2 / 2 + eta |b|_1 + lam sum_{j not in S} |b_j| + mu |S|`` over b and S.

    Parameters
    ----------
    data : LeastSquares
        X and y, of any rank and scale.
    lam : float
        Nonnegative. Infinity gives best-subset selection.
    eta, mu : float
        Nonnegative. With ``k=None``, ``mu > 0`` gives the clipped Lasso.
    k : int, optional
        The most elements that S may have. With ``mu = 0`` this is the trimmed Lasso.
    start : ndarray, shape (p,), optional
        A first incumbent.

    Attributes
    ----------
    coef : ndarray
        The best point so far.
    value : float
        The objective at ``coef``.
    """

    def __init__(
        self,
        data: LeastSquares,
        *,
        lam: float,
        eta: float = 0.0,
        k: int | None = None,
        mu: float = 0.0,
        start: Floats | None = None,
    ) -> None:
        small, p = data.reduced(), data.p
        k = p if k is None else min(int(k), p)
        if lam == 0:  # there is nothing to escape from
            k = 0
        self._data, self._penalty = data, Trimmed(float(lam), float(eta), k, float(mu))
        self.coef, self.value = np.zeros(p), float(data.y @ data.y) / 2
        if start is not None:
            self._accept(start)
        scan = Scan.empty(small, wanted=lam == np.inf)
        mark = np.where(small.norms > 0, UNDECIDED, 0)
        mark[redundant(small, scan)] = 0
        # A relaxation that can interpolate y is solved only at the root, and only if it is cheap.
        interpolates, dear = eta == 0 and p >= small.n, p * small.n**2 > CHUNK
        at_leaf = k == 0 or mu > 0 or (interpolates and dear)
        self._columns = small.columns
        self._tree = Tree(
            mark=mark,
            branched=np.empty(k + 1, np.int64),
            bounds=np.zeros(k + 1),
            scanned=np.zeros(k + 1),
            tally=np.array([0, at_leaf, 0, np.count_nonzero(mark)], np.int64),
            values=np.array([self.value, np.inf]),
            best=self.coef.copy(),
            undecided=np.empty(p, np.int64),
            lengths=np.empty(p),
            residual=np.empty(small.n),
        )
        self._workspace = Weights.zeros(p), ActiveSet.empty(small), ActiveSet.empty(small), scan

    @property
    def nodes(self) -> int:
        """The number of subproblems solved."""
        return int(self._tree.tally[NODES])

    @property
    def done(self) -> bool:
        """Whether the tree is exhausted. What that proves is told by `bound`."""
        return bool(self._tree.tally[DEPTH] < 0)

    @property
    def bound(self) -> float:
        """A lower bound on the optimum. When done, it meets `value` unless rounding forbids."""
        tree = self._tree
        unexplored = np.inf if self.done else tree.bounds[0] + self._penalty.mu * (self.nodes > 0)
        pruned = _cutoff(self._columns, tree)
        return float(max(0.0, min(unexplored, pruned, tree.values[FLOOR], self.value)))

    def advance(self, max_nodes: int, work: int = SLICE) -> None:
        """Explore at most ``max_nodes`` more nodes, and do about this much work at most."""
        tree, before = self._tree, self._tree.values[INCUMBENT]
        last = self.nodes + int(min(max_nodes, CHUNK))
        with one_thread(self._columns.y.size):
            _explore(self._columns, self._penalty, tree, *self._workspace, last, work)
        if tree.values[INCUMBENT] < before:
            self._accept(tree.best)

    def offer(self, coef: Floats) -> None:
        """Make a point the incumbent, if it is better."""
        self._accept(coef)
        self._tree.values[INCUMBENT] = min(self._tree.values[INCUMBENT], self.value)

    def _accept(self, coef: Floats) -> None:
        value = self._data.loss(coef) + self._penalty.value(coef)
        if value < self.value:
            self.coef, self.value = np.array(coef, dtype=float), value


@kernel
def _explore(
    X: Columns,
    penalty: Trimmed,
    tree: Tree,
    weights: Weights,
    leaf: ActiveSet,
    relaxation: ActiveSet,
    scan: Scan,
    last: int,
    work: int,
) -> None:
    """Solve subproblems. After each, backtrack, or turn to the node's other one, or branch.

    With ``mu > 0`` a node's leaf is solved on arrival, so that its relaxation need only cover the
    solutions that free at least one more coefficient.
    """
    (lam, eta, k, mu), tally, spent = penalty, tree.tally, 0
    while tally[DEPTH] >= 0 and tally[NODES] < last and spent < work:
        depth, at_leaf = tally[DEPTH], tally[AT_LEAF] != 0
        for j in range(tree.mark.size):
            weights.l1[j] = eta if _is_spared(tree, j) else eta + lam
        state = leaf if at_leaf else relaxation
        state.tally[WORK] = 0
        if pivot(X, weights, state, max(work - spent, CHUNK)) == PAUSED:
            return
        tally[NODES] += 1
        bound = dual_bound(X, weights, state.point)
        if bound < tree.values[INCUMBENT]:
            _offer(X, penalty, tree, weights, state.point)

        all_can_be_free = mu == 0 and depth + tally[OPEN] <= k
        if at_leaf or all_can_be_free:  # what was solved is the real thing, and no relaxation
            floor = max(bound, tree.bounds[depth]) + mu * depth
            tree.values[FLOOR] = min(tree.values[FLOOR], floor)
            closed = depth == k or not at_leaf
        else:
            tree.bounds[depth], closed = max(tree.bounds[depth], bound), False
        if at_leaf and not closed and _scan_is_due(X, penalty, tree, scan):
            _scan(X, penalty, tree, leaf, scan, bound)

        slots = _slots(X, penalty, tree)
        exhausted = tally[OPEN] == 0 or slots == 0
        if closed or exhausted:
            _backtrack(tree)
            tally[AT_LEAF] = tally[DEPTH] >= 0 and _needs_leaf(X, penalty, tree, scan)
        elif at_leaf != _is_wide(X, penalty, tree):
            tally[AT_LEAF] = not at_leaf
        else:
            _branch(X, tree, state, slots)
            tally[AT_LEAF] = mu > 0 or depth + 1 == k or _needs_leaf(X, penalty, tree, scan)
        spent += state.tally[WORK] + 32 * tree.mark.size


@subroutine
def _is_spared(tree: Tree, j: int) -> bool:
    """Whether coefficient j escapes lam in the current subproblem."""
    return tree.mark[j] == FREE or (tree.mark[j] == UNDECIDED and tree.tally[AT_LEAF] == 0)


@subroutine
def _needs_leaf(X: Columns, penalty: Trimmed, tree: Tree, scan: Scan) -> bool:
    return _is_wide(X, penalty, tree) or _scan_is_due(X, penalty, tree, scan)


@subroutine
def _cutoff(X: Columns, tree: Tree) -> float:
    """Return the bound at which a node is pruned: just short of the incumbent, so that ties are."""
    value, squares = tree.values[INCUMBENT], np.dot(X.y, X.y)
    of_a_bound = _BOUND_ROUNDING * math.sqrt(value * squares)
    return (1 - _TIE) * value - of_a_bound - _FIT_ROUNDING * squares


@subroutine
def _slots(X: Columns, penalty: Trimmed, tree: Tree) -> int:
    """Return how many more coefficients a better solution below this node could free."""
    depth = tree.tally[DEPTH]
    room = _cutoff(X, tree) - tree.bounds[depth] - penalty.mu * depth
    if room <= penalty.mu:
        return 0
    if room > penalty.mu * (penalty.k - depth):
        return penalty.k - depth
    return int(room / penalty.mu)


@subroutine
def _is_wide(X: Columns, penalty: Trimmed, tree: Tree) -> bool:
    """Whether the relaxation can interpolate y, and is thus no guide: the leaf stands in for it."""
    unpenalised = tree.tally[DEPTH] + tree.tally[OPEN]
    interpolates = penalty.eta == 0 and unpenalised >= X.y.size
    return interpolates and unpenalised > penalty.k


@subroutine
def _offer(X: Columns, penalty: Trimmed, tree: Tree, weights: Weights, point: Point) -> None:
    """Make a point the incumbent if it is feasible, and better by more than its rounding error."""
    coef, value, freed = point.coef, 0.0, 0
    for j in range(coef.size):
        if coef[j] != 0:
            value += weights.l1[j] * abs(coef[j])
            if _is_spared(tree, j):
                value += min(penalty.mu, penalty.lam * abs(coef[j]))
                freed += 1
    if freed > penalty.k:
        return
    for i in range(X.y.size):
        tree.residual[i] = X.y[i]
    for j in range(coef.size):
        if coef[j] != 0:
            add_column(tree.residual, -coef[j], X, j)
    value += np.dot(tree.residual, tree.residual) / 2 + rounding_error(X, point)
    if value < tree.values[INCUMBENT]:
        tree.values[INCUMBENT] = value
        for j in range(coef.size):
            tree.best[j] = coef[j]


@subroutine
def _branch(X: Columns, tree: Tree, state: ActiveSet, slots: int) -> None:
    """Free the undecided coefficient that matters most to the fit.

    Dropping b_j moves the fit by ``|b_j|`` times its column's distance from the others. Near the
    bottom of the tree the column's norm, which costs nothing, stands in for that distance. At a
    leaf the undecided are held back, so their correlation counts too.
    """
    size, at_leaf, lengths = state.qr.size[0], tree.tally[AT_LEAF] != 0, tree.lengths
    for j in range(lengths.size):
        lengths[j] = X.norms[j]
    if slots > 2 and size <= _FEW:
        distances(state.qr, lengths, state.direction)
        state.tally[WORK] += size**2 * (size + CALL) // 4
    chosen, largest = -1, 0.0
    for j in range(tree.mark.size):
        if tree.mark[j] == UNDECIDED:
            score = abs(state.point.coef[j]) * lengths[j]
            if at_leaf:
                score += abs(dot_column(X, j, state.point.theta)) / X.norms[j]
            if score > largest or chosen < 0:
                chosen, largest = j, score
    state.tally[WORK] += at_leaf * X.values.size
    depth = tree.tally[DEPTH]
    tree.mark[chosen], tree.branched[depth] = FREE, chosen
    tree.bounds[depth + 1], tree.scanned[depth + 1] = tree.bounds[depth], np.inf
    tree.tally[DEPTH] += 1
    tree.tally[OPEN] -= 1


@subroutine
def _backtrack(tree: Tree) -> None:
    """Undo the decisions of this node, and penalise the coefficient that its parent had freed."""
    depth = tree.tally[DEPTH]
    for j in range(tree.mark.size):
        if tree.mark[j] == depth:
            tree.mark[j] = UNDECIDED
            tree.tally[OPEN] += 1
    if depth > 0:
        tree.mark[tree.branched[depth - 1]] = depth - 1
    tree.tally[DEPTH] -= 1


@subroutine
def _scan_is_due(X: Columns, penalty: Trimmed, tree: Tree, scan: Scan) -> bool:
    changed = tree.scanned[tree.tally[DEPTH]] != tree.values[INCUMBENT]
    return changed and 0 < _slots(X, penalty, tree) <= scan.corner.size


@subroutine
def _scan(
    X: Columns, penalty: Trimmed, tree: Tree, leaf: ActiveSet, scan: Scan, bound: float
) -> None:
    """Penalise each undecided coefficient that is in no set able to beat the incumbent."""
    depth = tree.tally[DEPTH]
    tree.scanned[depth] = tree.values[INCUMBENT]
    if leaf.qr.size[0] < depth or not can_scan(X, leaf):
        return
    u = 0
    for j in range(tree.mark.size):
        if tree.mark[j] == UNDECIDED:
            tree.undecided[u] = j
            u += 1
    room, most = bound + penalty.mu * depth - _cutoff(X, tree), _slots(X, penalty, tree)
    leaf.tally[WORK] += sweep(X, leaf, scan, tree.undecided[:u], most, room, penalty.mu)
    for i in range(u):
        if not scan.kept[i]:
            tree.mark[tree.undecided[i]] = depth
            tree.tally[OPEN] -= 1
