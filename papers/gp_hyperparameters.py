"""The posterior of a Gaussian process's hyperparameters, by SMC and by quadrature.

    python papers/gp_hyperparameters.py

Green et al. model a helicopter's pitch rate as y_n = f(y_(n-1), stick position), with a zero-mean
Gaussian process f of squared exponential covariance. Their flight data are unpublished, so a
synthetic system stands in. The priors are theirs: exponential, with mean 1 for the length scale and
0.01 for the noise. Both are sampled as logarithms, since the random walk knows no bounds.
"""

import numpy as np
from scipy import stats
from scipy.special import softmax

import reliability_fem as rf

PRIOR_MEANS = np.array([1.0, 0.01])


def synthetic_flight(n=30, noise=0.02):
    """Return the inputs (last rate, stick) and the rates of a damped, softening system."""
    rng, rate, rows = np.random.default_rng(0), 0.0, []
    for step in range(n):
        stick = np.sin(0.45 * step) + 0.5 * np.sin(1.3 * step)
        new = 0.7 * rate - 0.2 * rate**3 + 0.5 * np.tanh(stick) + noise * rng.standard_normal()
        rows.append((rate, stick, rate := new))
    return np.array(rows)[:, :2], np.array(rows)[:, 2]


INPUTS, RATES = synthetic_flight()
SQUARED_DISTANCES = ((INPUTS[:, None] - INPUTS) ** 2).sum(axis=2)


def log_posterior(logs):
    """At rows of (ln length, ln noise)."""
    length, noise = np.exp(logs).T[:, :, None, None]
    covariance = np.exp(-SQUARED_DISTANCES / (2 * length**2))
    factor = np.linalg.cholesky(covariance + (noise**2 + 1e-12) * np.eye(len(RATES)))
    whitened = np.linalg.solve(factor, RATES[None, :, None])[:, :, 0]
    log_determinant = np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)
    log_prior = (logs - np.exp(logs) / PRIOR_MEANS).sum(axis=1)  # with the logarithm's Jacobian
    return log_prior - log_determinant - 0.5 * (whitened**2).sum(axis=1)


def moments(logs, weights):
    """Return the mean and the standard deviation of (length, noise)."""
    mean = weights @ np.exp(logs)
    return mean, np.sqrt(weights @ (np.exp(logs) - mean) ** 2)


def by_quadrature():
    grid = np.meshgrid(np.linspace(-1, 2.5, 50), np.linspace(-5.5, -2, 50))
    logs = np.column_stack([axis.ravel() for axis in grid])
    return moments(logs, softmax(log_posterior(logs)))


def by_smc(l_kernel, seed, n_iterations=50):
    initial = [stats.norm(np.log(mean), 1) for mean in PRIOR_MEANS]
    run = rf.smc(log_posterior, initial, 0.01, l_kernel, n_iterations=n_iterations, seed=seed)
    return (*moments(run.samples, run.weights), run.n_resamplings)


def main():
    rows = {"quadrature": (*by_quadrature(), "")}
    rows |= {f"SMC, {kernel}": by_smc(kernel, seed=1) for kernel in ("gaussian", "forward")}
    print(f"{'':16}{'length':>17}{'noise':>21}  resamplings")
    for name, (mean, std, count) in rows.items():
        print(f"{name:16}{mean[0]:8.3f} +- {std[0]:.3f}{mean[1]:10.5f} +- {std[1]:.5f}{count:13}")
    return rows


if __name__ == "__main__":
    main()
