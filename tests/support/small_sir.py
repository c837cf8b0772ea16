"""SIR among a few people, whose likelihood the master equation gives exactly."""

import numpy as np
from scipy import linalg, stats

import epispace as es


class SmallSir:
    def __init__(self, size, first, beta, gamma):
        self.states = [(s, i) for s in range(size + 1) for i in range(size + 1 - s)]
        self.size, self.first, self.beta, self.gamma = size, first, beta, gamma
        self.s, self.i = np.array(self.states).T

    def by_events(self, time=1.0):
        generator = np.zeros((len(self.states),) * 2)
        for k, (s, i) in enumerate(self.states):
            infection = (s - 1, i + 1), self.beta * s * i / self.size
            for state, rate in (infection, ((s, i - 1), self.gamma * i)):
                if rate:
                    generator[k, self.states.index(state)] += rate
                    generator[k, k] -= rate
        return linalg.expm(generator * time)

    def by_steps(self, step):
        """The chain binomial, over one unit of time."""
        s, i = self.s[:, None], self.i[:, None]
        infections = s - self.s
        recoveries = i + infections - self.i
        matrix = stats.binom.pmf(infections, s, -np.expm1(-self.beta * i / self.size * step))
        matrix *= stats.binom.pmf(recoveries, i, -np.expm1(-self.gamma * step))
        return np.linalg.matrix_power(matrix, round(1 / step))

    def filtered(self, matrix, chances):
        """Each of the ``chances`` is of one time's counts, given its new cases and its infected.

        Gives the log likelihood, and the mean infected at each time.
        """
        now = np.zeros(len(self.states))
        now[self.states.index((self.size - self.first, self.first))] = 1
        new, total, means = (self.s[:, None] - self.s).clip(0), 0.0, []
        for chance in chances:
            now = now @ (matrix * chance(new, self.i))
            total += np.log(now.sum())
            now /= now.sum()
            means.append(now @ self.i)
        return total, np.array(means)

    def arguments(self):
        lines = ["S + I -> I + I : beta", "I -> R : gamma"]
        model = es.Model(lines, parameters={"beta": self.beta, "gamma": self.gamma})
        return {"model": model, "space": es.WellMixed(self.size), "initial": {"I": self.first}}
