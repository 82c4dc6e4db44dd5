"""CMA-ES, with the default constants of Hansen's tutorial (2016). It uses ranks alone."""

import numpy as np

from reachavoid.proofs.arithmetic.polynomial import Array


class Evolution:
    """A normal law of points, which moves towards those that cost least."""

    def __init__(self, mean: Array, step: float, rng: np.random.Generator) -> None:
        n = len(mean)
        self.mean, self.step, self._rng = mean.copy(), step, rng
        self.population = 2 * (4 + int(1.5 * np.log(n)))
        weights = np.log((self.population + 1) / 2 / np.arange(1, self.population // 2 + 1))
        self._weights = weights / weights.sum()
        self._mass = mass = 1 / np.sum(self._weights**2)
        self._c_step, self._c_path = (
            (mass + 2) / (n + mass + 5),
            (4 + mass / n) / (n + 4 + 2 * mass / n),
        )
        self._damping = 1 + self._c_step + 2 * max(0, np.sqrt((mass - 1) / (n + 1)) - 1)
        self._c_one = 2 / ((n + 1.3) ** 2 + mass)
        self._c_many = min(1 - self._c_one, 2 * (mass - 2 + 1 / mass) / ((n + 2) ** 2 + mass))
        self._covariance, self._root = np.eye(n), np.eye(n)
        self._step_path, self._path = np.zeros(n), np.zeros(n)
        self._normal = np.zeros((self.population, n))

    @property
    def spread(self) -> float:
        """The largest standard deviation along an axis."""
        return float(self.step * np.sqrt(self._covariance.diagonal().max()))

    def ask(self) -> Array:
        self._normal = self._rng.standard_normal(self._normal.shape)
        return np.asarray(self.mean + self.step * self._normal @ self._root)

    def tell(self, costs: Array) -> None:
        n, weights = len(self.mean), self._weights
        normal = self._normal[np.argsort(costs, kind="stable")[: len(weights)]]
        moves = normal @ self._root
        self.mean = self.mean + self.step * weights @ moves

        def smoothed(path: Array, rate: float, move: Array) -> Array:
            return np.asarray((1 - rate) * path + np.sqrt(rate * (2 - rate) * self._mass) * move)

        self._step_path = smoothed(self._step_path, self._c_step, weights @ normal)
        self._path = smoothed(self._path, self._c_path, weights @ moves)
        self._covariance *= 1 - self._c_one - self._c_many
        self._covariance += self._c_one * np.outer(self._path, self._path)
        self._covariance += self._c_many * (moves.T * weights) @ moves
        length = np.linalg.norm(self._step_path) / (
            np.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        )
        self.step *= np.exp(min(1.0, self._c_step / self._damping * (length - 1)))
        values, vectors = np.linalg.eigh(self._covariance)
        self._root = (vectors * np.sqrt(values.clip(1e-20))) @ vectors.T
