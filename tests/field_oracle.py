"""The network of complete rows in plain NumPy: a pair at a time, with every table built."""

import itertools

import numpy as np
from scipy import linalg, optimize, special, stats


class Item:
    def __init__(self, codes, weights, n_points):
        """`n_points` is 0 for an unordered variable; any further levels are off the scale."""
        self.codes, counts = codes, np.bincount(codes, weights)
        self.margin = (counts + 0.5) / (counts + 0.5).sum()
        levels = np.arange(len(counts))
        self.n_on_scale = n_points or len(levels)
        functions = [levels == level for level in levels[max(1, n_points) :]]
        degrees = range(1, min(n_points, 5))
        self.ranks = np.array([0] * len(functions) + [degree - 1 for degree in degrees])
        functions += [(levels < n_points) * levels**degree for degree in degrees]
        basis = [np.ones(len(levels))]
        for function in functions:
            rest = function - sum(self.margin @ (function * done) * done for done in basis)
            basis.append(rest / np.sqrt(self.margin @ rest**2))
        self.contrasts = np.array(basis[1:]).T
        self.factor = 1 if n_points else (len(levels) - 1) ** -0.5
        self.values = self.contrasts[codes]
        self.has_direction = n_points > 0 or len(levels) == 2

    def moments(self, chances):
        means = chances @ self.contrasts
        squares = np.einsum("rl,la,lb->rab", chances, self.contrasts, self.contrasts)
        return self.values - means, squares - means[:, :, None] * means[:, None]


def deviations(one, other):
    a, b = one.ranks[:, None], other.ranks[None]
    return 0.3 * one.factor * other.factor * 0.4 ** np.minimum(a, b) * 0.3 ** abs(a - b)


def probabilities(log_factors, largest=1.0):
    shares = ((np.arange(400) + 0.5) / 400) ** 2 / 2
    shares *= min(1, largest / shares[-1])
    linked = np.log(shares) + np.array(log_factors)[:, None]
    either = np.logaddexp(linked, np.log(1 - shares))
    return np.exp(linked - either) @ special.softmax(either.sum(axis=0))


class Oracle:
    """Under sampling `weights`, with each row's cluster and each cluster's stratum."""

    def __init__(self, codes, n_points, weights=None, clusters=None, strata=None):
        self.weights = np.ones(len(codes[0])) if weights is None else weights
        self.items = [Item(x, self.weights, n) for x, n in zip(codes, n_points)]
        self.pairs = list(itertools.combinations(range(len(codes)), 2))
        self.clusters, self.strata = clusters, strata
        self.degrees = np.inf if clusters is None else len(strata) - len(set(strata))
        self.largest = self.weights.sum() / (10 * (len(codes) - 1))
        self.fit([0.2] * len(self.pairs))
        self.fit(probabilities([self.weigh(*pair, False) for pair in self.pairs], self.largest))
        self.log_factors = [self.weigh(*pair, self.weigh(*pair, False) > -1) for pair in self.pairs]
        self.probabilities = probabilities(self.log_factors, self.largest)

    def pattern(self, i, j):
        block = self.blocks[i, j] if i < j else self.blocks[j, i].T
        return self.items[i].contrasts @ block @ self.items[j].contrasts.T

    def logits(self, i, without=None):
        others = (j for j in range(len(self.items)) if j not in (i, without))
        pulls = (self.pattern(i, j).T[self.items[j].codes] for j in others)
        return self.intercepts[i] + sum(pulls, np.zeros((len(self.weights), 1)))

    def fit(self, chances):
        items = self.items
        spreads = [
            deviations(items[i], items[j]) * p**0.5 for (i, j), p in zip(self.pairs, chances)
        ]
        units = [1 / np.sqrt(s**-2 + self.weights.sum()) for s in spreads]
        sizes = [len(item.margin) for item in items] + [s.size for s in spreads]

        def loss(vector):
            parts = np.split(vector, np.cumsum(sizes)[:-1])
            self.intercepts = [part / 10 for part in parts[: len(items)]]
            blocks = [x.reshape(u.shape) * u for x, u in zip(parts[len(items) :], units)]
            self.blocks = dict(zip(self.pairs, blocks))
            value, errors = sum(((b / s) ** 2).sum() / 2 for b, s in zip(blocks, spreads)), []
            for i, item in enumerate(items):
                logs = special.log_softmax(self.logits(i), axis=1)
                chosen = np.eye(len(item.margin))[item.codes]
                value -= self.weights @ (logs * chosen).sum(axis=1) / 2
                errors.append((np.exp(logs) - chosen) * self.weights[:, None] / 2)
            slopes = [error.sum(axis=0) / 10 for error in errors]
            for (i, j), block, spread, unit in zip(self.pairs, blocks, spreads, units):
                slope = (errors[i] @ items[i].contrasts).T @ items[j].values
                slope += items[i].values.T @ errors[j] @ items[j].contrasts
                slopes.append(((slope + block / spread**2) * unit).ravel())
            return value, np.concatenate(slopes)

        options = {"gtol": 1e-3, "ftol": 0}
        loss(
            optimize.minimize(
                loss, np.zeros(sum(sizes)), jac=True, method="L-BFGS-B", options=options
            ).x
        )

    def variance(self, terms, inflation=1.0):
        """Of the weighted sums of the columns, added up."""
        parts = terms.reshape(len(terms), -1) * self.weights[:, None]
        between = 0
        for stratum in set(() if self.clusters is None else self.strata):
            totals = [
                parts[self.clusters == c].sum(axis=0)
                for c in np.flatnonzero(self.strata == stratum)
            ]
            between += len(totals) * np.var(totals, axis=0, ddof=1).sum()
        return max((parts**2).sum(), between * inflation)

    def weigh(self, i, j, is_careful):
        one, other, w = self.items[i], self.items[j], self.weights
        r_i, cov_i = one.moments(special.softmax(self.logits(i, j if is_careful else None), axis=1))
        r_j, cov_j = other.moments(
            special.softmax(self.logits(j, i if is_careful else None), axis=1)
        )
        products = np.einsum("ra,rb->rab", r_i, r_j).reshape(len(w), -1)
        information = np.einsum("r,rac,rbd->abcd", w, cov_i, cov_j).reshape(products.shape[1], -1)
        is_leading = np.outer(one.ranks == 0, other.ranks == 0).ravel()
        v = np.einsum("raa,rbb->rab", cov_i, cov_j).reshape(len(w), -1)[:, is_leading].sum(axis=1)
        score, spread = w @ products, w**2 @ v
        if is_careful:
            inflation = 1.0 if self.clusters is None else self.degrees / (self.degrees - 8)
            centred = (products - score / w.sum())[:, is_leading]
            spread = max(spread, self.variance(centred, inflation))
        else:
            score = score + 2 * information @ self.blocks[i, j].ravel()
        score, information = (x * (w @ v) / spread for x in (score, information))

        def log_factor(s):
            matrix = np.eye(len(s)) + information * np.outer(s, s)
            return (s * score @ linalg.solve(matrix, s * score) - np.log(linalg.det(matrix))) / 2

        s = deviations(one, other).ravel()
        return special.logsumexp([log_factor(s * is_leading), log_factor(s)], b=[2 / 3, 1 / 3])

    def tables(self, i, j):
        """Q of the rows on both scales, and which those are."""
        one, other = self.items[i], self.items[j]
        logits = self.logits(i, j)[:, :, None] + self.logits(j, i)[:, None] + self.pattern(i, j)
        logits[:, one.n_on_scale :] = logits[:, :, other.n_on_scale :] = -np.inf
        is_used = (one.codes < one.n_on_scale) & (other.codes < other.n_on_scale)
        return special.softmax(logits, axis=(1, 2)), is_used

    def strength(self, i, j):
        """With half the width of its 95% interval."""
        ends, (tables, is_used) = (self.items[i], self.items[j]), self.tables(i, j)
        w, margins = self.weights * is_used, (tables.sum(axis=2), tables.sum(axis=1))
        bases = [
            np.arange(len(e.margin))[:, None] if e.has_direction else e.contrasts for e in ends
        ]
        centred = [basis[None] - (q @ basis)[:, None] for basis, q in zip(bases, margins)]
        roots = [
            linalg.cholesky(np.einsum("r,rl,rla,rlb->ab", w, q, c, c))
            for q, c in zip(margins, centred)
        ]
        between = np.einsum("r,rlm,rla,rmb->ab", w, tables, *centred)
        left, _, right = linalg.svd(linalg.inv(roots[0].T) @ between @ linalg.inv(roots[1]))
        turns = linalg.solve(roots[0], left[:, 0]), linalg.solve(roots[1], right[0])
        is_signed = all(end.has_direction for end in ends)
        u, v = (
            c[np.arange(len(w)), end.codes] @ (np.ones(1) if is_signed else turn) * is_used
            for c, end, turn in zip(centred, ends, turns)
        )
        u, v = (x / np.sqrt(w @ x**2 / w.sum()) for x in (u, v))
        r = w @ (u * v) / w.sum()
        error = np.sqrt(self.variance(u * v - r * (u**2 + v**2) / 2)) / w.sum()
        if not is_signed:
            n_free = sum(basis.shape[1] for basis in bases) - 2
            r = np.sqrt(max(0, max(0, r) ** 2 - n_free * error**2))
        return r, error * stats.t.ppf(0.975, min(self.degrees, 1e9))

    def moderation(self, i, j, moderator):
        """The log Bayes factor of a moderator that has no level off its scale."""
        (tables, is_used), pattern = self.tables(i, j), self.pattern(i, j)
        first, second = tables.sum(axis=2) + 1e-300, tables.sum(axis=1) + 1e-300
        g = np.zeros(second.shape)
        for _ in range(8):
            f = (tables * (pattern - g[:, None])).sum(axis=2) / first
            g = (tables * (pattern - f[:, :, None])).sum(axis=1) / second
        left, w = pattern - f[:, :, None] - g[:, None], self.weights
        e = left[np.arange(len(w)), self.items[i].codes, self.items[j].codes] * is_used
        v = (tables * left**2).sum(axis=(1, 2)) * is_used
        e -= v * (w @ e) / (w @ v)

        def factor(h):
            h = h - (w * v) @ h / (w @ v)
            size = w @ (v * h**2)
            inflation = 1.0 if self.clusters is None else self.degrees / (self.degrees - 8)
            spread = max(self.variance(h * e, inflation), w**2 @ (v * h**2)) / size**2
            null, wide = (
                stats.norm.logpdf(w @ (h * e) / size, 0, (spread + x) ** 0.5) for x in (0, 0.36)
            )
            return np.exp(wide - null)

        item = self.items[moderator]
        levels = range(len(item.margin))
        if not item.has_direction:
            return np.log(np.mean([factor(item.codes == level) for level in levels]))
        sides = np.mean([factor(item.codes < cut) for cut in levels[1:]])
        return np.log(sides if len(levels) == 2 else (sides + factor(item.values[:, 0] / 2)) / 2)
