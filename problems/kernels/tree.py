"""One tree for every loss and every penalty whose levels grow steeper with the rank."""

import math
from functools import cached_property

import numpy as np

from problems.kernels import tables
from problems.kernels.branch_and_bound import SLICE
from problems.kernels.branching import CHANGE, Path, explore
from problems.kernels.conjugate import BOX, TALLY, Problem
from problems.kernels.data import CHUNK, Floats, Integers, LeastSquares
from problems.kernels.diagonal import Split, split_diagonal
from problems.kernels.local_search import polish
from problems.kernels.losses import SQUARED
from problems.kernels.pieces import LEVEL, PIECE, Records
from problems.kernels.ranked import Objective
from problems.kernels.relaxation import Working
from problems.kernels.settle import Room
from problems.kernels.threads import one_thread

#: A node is pruned this far, relatively, below the incumbent, so that ties are.
_SHORT = 2e-9
#: A residual below this share of y is rounding, and nothing can be better.
_EXACT_FIT = 1e-14
#: A curve is sampled this often in each octave, and at these multiples of a point's magnitudes.
#: The steps shrink no faster than the objective flattens out towards a minimum.
_PER_OCTAVE = 3
_AROUND = 1 + np.append(0.0, np.outer([-1, 1], 3.0 ** -np.arange(2, 13)))
#: A magnitude this close to a sample needs no more. There are limits on the samples of one column,
#: and on the columns that have samples of their own.
_CLOSE, _MOST_SAMPLES, _MOST_REFINED = 1e-6, 1000, 256
#: A diagonal is moved out of X'X if rounding then costs no more than this share of the objective.
#: A column that takes no rank gets this much less of it.
_SPLIT_SLACK, _UNWANTED = 2e-9, 1e-2
#: Room on the trail for each column, and beyond that for each tree.
_TRAIL_EACH, _TRAIL = 4, 2**14
#: The first rung of a ladder is this share of the gap. Each should cost this many times the last.
_FIRST_RUNG, _GROWTH = 0.05, 2.0


class Setting:
    """What the trees of one problem share: the incumbent, and a table below the penalty.

    Parameters
    ----------
    objective : Objective
        One that `has_tree`.
    start : ndarray, shape (p,)
        The first incumbent.
    most_split : int, optional
        The most columns for which a diagonal is moved out of X'X.

    Attributes
    ----------
    value : float
        The objective at `coef`.
    """

    def __init__(self, objective: Objective, start: Floats, most_split: float = np.inf) -> None:
        self.objective, self._samples = objective, objective.samples(_PER_OCTAVE)
        self._most_split = most_split
        self._coef = objective.origin.copy()
        self.value = objective.value(self._coef)
        self._refined: dict[int, Floats] = {}
        self._problem: tuple[Problem, Working, Room] | None = None
        self.offer(start)

    @property
    def coef(self) -> Floats:
        """The best point so far."""
        return self.objective.outward(self._coef)

    @property
    def cutoff(self) -> float:
        """The bound at which a node can hold nothing better."""
        exact_fit = _EXACT_FIT ** (2 if self.objective.loss == SQUARED else 1) * self.objective.size
        return max((1 - _SHORT) * self.value - exact_fit, 0.0)

    def offer(self, coef: Floats) -> None:
        """Make a point the incumbent, if it is better."""
        self._keep(self.objective.inward(coef))

    def learn(self, found: Floats) -> bool:
        """Take in a point that the table values below the cutoff. Tell whether anything changed."""
        return self._keep(polish(self.objective, found)) or self._refine(found)

    def _keep(self, coef: Floats) -> bool:
        value = self.objective.value(coef)
        if not value < self.cutoff:
            return False
        self._coef, self.value, self._refined = coef.copy(), value, {}
        self._problem = None
        self._refine(coef)
        return True

    def _refine(self, coef: Floats) -> bool:
        """Make each nonzero's table exact at a point. What another table pruned stays pruned."""
        support, changed = np.flatnonzero((coef != 0) & ~self.objective.free), False
        if not self.objective.sampled or len(self._refined.keys() | set(support)) > _MOST_REFINED:
            return False
        for j in support.tolist():
            samples = self._refined.get(j, self._samples)
            if (
                samples.size < _MOST_SAMPLES
                and not np.isclose(samples, abs(coef[j]), _CLOSE, 0).any()
            ):
                self._refined[j], changed = np.append(samples, abs(coef[j]) * _AROUND), True
        if changed:
            self._problem = None
        return changed

    @cached_property
    def _split(self) -> Split | None:
        objective, data = self.objective, self.objective.data
        if objective.loss != SQUARED or data.p > min(data.n, self._most_split):
            return None
        return split_diagonal(data, np.where(objective.free, _UNWANTED, 1.0))

    def _loss(self) -> tuple[LeastSquares, Records, float]:
        """Return the data, columns and offset, with a diagonal moved out unless it costs digits."""
        split, columns = self._split, self.objective.columns.copy()
        if not split or split.slack > _SPLIT_SLACK * self.value:
            self.objective.reduce()
            return self.objective.data, columns, 0.0
        columns["ridge"] += split.ridge
        return split.data, columns, split.offset

    @cached_property
    def _limited(self) -> int:
        """The level whose capacity gets a price: the one below the steepest step."""
        objective = self.objective
        ranks = objective.first_ranks[1:]
        ranks = ranks[ranks < objective.slopes.size]
        steps = objective.slopes[ranks] - objective.slopes[ranks - 1]
        steps[np.isin(ranks, [part.k for part in objective.parts])] = np.inf
        return 1 + int(steps.argmax()) if steps.size else 0

    def problem(self) -> tuple[Problem, Working, Room]:
        """Return the problem as the kernel takes it, and room to solve a node in."""
        if self._problem is None:
            objective, (data, columns, offset) = self.objective, self._loss()
            each = [
                objective.table(at, tables.minorant)
                for at in (self._samples, *self._refined.values())
            ]
            starts = np.cumsum([0] + [table.pieces.size for table in each])
            pieces, levels = (
                np.empty(starts[-1], PIECE),
                np.empty((len(each), each[0].levels.size), LEVEL),
            )
            for i, table in enumerate(each):
                pieces[starts[i] : starts[i + 1]], levels[i] = table
            cells = int(levels["last"][:, 0].max())
            levels["first"] += starts[:-1, None]
            levels["last"] += starts[:-1, None]
            rows = np.zeros(data.p, np.int64)
            rows[list(self._refined)] = np.arange(1, len(each))
            offset += objective.penalty.constant
            problem = Problem(
                data.columns,
                objective.loss,
                offset,
                pieces,
                levels,
                rows,
                columns,
                self._limited,
                not objective.sampled,
            )
            working = Working.empty(data.n, data.p, cells)
            self._problem = problem, working, Room.empty(working.members.size)
        return self._problem

    def root(self) -> Path:
        """Return the path of a tree in which nothing is decided."""
        levels, columns = self.problem()[0].levels[0], self.objective.columns
        pinned, p = levels.size - 1, columns.size
        vanishes = levels["capacity"][-2] < p or levels["jump"][-2] > 0
        boxes = np.zeros(p, BOX)
        boxes["low"], boxes["high"] = columns["low"], columns["high"]
        boxes["lightest"] = columns["level"]
        may_vanish = vanishes & (self.objective.origin == 0)
        boxes["heaviest"] = columns["level"] * np.where(may_vanish, pinned, pinned - 1)
        tallies = np.zeros(1, TALLY)
        tallies["floor"] = tallies["record"] = tallies["cutoff"] = np.inf
        trail, waiting = np.empty((2, _TRAIL_EACH * p + _TRAIL), CHANGE)
        counts: Integers = np.empty(levels.size, np.int64)
        return Path(boxes, self._coef.copy(), trail, waiting, tallies, np.empty(p + 1), counts)


class _Prover:
    """Offers the incumbent of a `Setting` as its own."""

    setting: Setting

    @property
    def coef(self) -> Floats:
        """The best point so far."""
        return self.setting.coef

    @property
    def value(self) -> float:
        """The objective at `coef`."""
        return self.setting.value

    def offer(self, coef: Floats) -> None:
        """Make a point the incumbent, if it is better."""
        self.setting.offer(coef)


class Tree(_Prover):
    """Branch and bound, depth first. With a `target` it only tries to prove that bound."""

    def __init__(self, setting: Setting, target: float = np.inf) -> None:
        self.setting, self._path = setting, setting.root()
        self._tally: Records = self._path.tallies[0]
        self._tally["cutoff"] = target

    @property
    def nodes(self) -> int:
        """The number of relaxations solved."""
        return int(self._tally["nodes"])

    @property
    def work(self) -> int:
        """The multiplications so far, roughly."""
        return int(self._tally["work"])

    @property
    def done(self) -> bool:
        """Whether the tree is exhausted. What that proves is told by `bound`."""
        return bool(self._tally["depth"] < 0)

    @property
    def stuck(self) -> bool:
        """Whether some node could be neither pruned nor split, and limits the bound."""
        return bool(self._tally["floor"] < (1 - _SHORT) * self.setting.cutoff)

    @property
    def bound(self) -> float:
        """A lower bound on the optimum."""
        tally = self._tally
        closed = min(float(tally["cutoff"]), self.setting.cutoff)
        if self.done:
            return closed
        waiting = self._path.waiting["bound"][: tally["depth"]]
        return float(waiting.min(initial=min(closed, float(tally["bound"]))))

    def advance(self, max_nodes: int, work: int = SLICE) -> None:
        """Solve at most this many more nodes, and do about this much work at most."""
        setting, tally = self.setting, self._tally
        limits = self.nodes + int(min(max_nodes, CHUNK)), self.work + work
        with one_thread(setting.objective.data.X.size):
            while True:
                tally["cutoff"] = min(float(tally["cutoff"]), setting.cutoff)
                tally["record"] = min(float(tally["record"]), setting.cutoff)
                problem, working, room = setting.problem()
                if not explore(problem, self._path, working, room, *limits):
                    return
                tally["work"] += CHUNK // 16
                if setting.learn(self._path.coef):
                    tally["record"] = np.inf
                else:  # the same point must not be reported again
                    tally["record"] -= _SHORT * (abs(tally["record"]) + setting.value)


class Ladder(_Prover):
    """Trees with rising targets, each of which takes about twice the work of the one before.

    A depth-first tree keeps its root's bound almost to the end. These raise the bound as time
    passes, in as little memory (iterative deepening).
    """

    def __init__(self, setting: Setting) -> None:
        self.setting, self._tree = setting, Tree(setting)
        self.bound, self.nodes, self.done = 0.0, 0, False
        self._rung, self._last_work = 0.0, 0

    def advance(self, max_nodes: int, work: int = SLICE) -> None:
        """Solve at most this many more nodes, and do about this much work at most."""
        while max_nodes > 0 and work > 0 and not self.done:
            tree, at_root = self._tree, self._rung == 0
            nodes, spent = tree.nodes, tree.work
            tree.advance(1 if at_root else max_nodes, work)
            self.nodes += tree.nodes - nodes
            max_nodes -= tree.nodes - nodes
            work -= max(tree.work - spent, 1)
            self.bound = max(self.bound, tree.bound)
            self.done = tree.done and (
                tree.stuck or self.bound >= (1 - _SHORT) * self.setting.cutoff
            )
            if not self.done and (tree.done or (at_root and tree.nodes)):
                self._climb(tree.work)

    def _climb(self, work: int) -> None:
        """Choose the next target, taking the work to grow exponentially with it."""
        if self._rung == 0:
            self._rung = _FIRST_RUNG * self.setting.value
        else:
            growth = math.log(max(work / self._last_work, math.sqrt(_GROWTH)))
            self._rung *= max(math.log(_GROWTH) / growth, 1 / 2)
        self._rung = min(self._rung, max(self.setting.value - self.bound, _SHORT * self.bound))
        self._tree, self._last_work = Tree(self.setting, self.bound + self._rung), max(work, 1)
