"""Gaussian random fields: covariances, conditioning and Karhunen-Loeve expansions.

A field of mean 0 and covariance C on a domain D is

    Z(x) = sum over k of sqrt(lambda_k) phi_k(x) u_k,

with independent standard normal u_k, where the integral over D of C(x, y) phi_k(y) dy equals
lambda_k phi_k(x). No other expansion of as many terms leaves less mean square error, so a few dozen
inputs can stand for a value on each of a million cells (Ghanem and Spanos 1991).

Choose a `covariance.Covariance`, wrap it in `conditioning.Conditioned` if there are measurements,
and pass it to `expansion.expand` with a `domain.Domain`. That takes the closed form of `separable`
where it holds, and otherwise Nystrom's method in `numerical`. `cokriging` prepares the measurements
of correlated fields for that, and `sequential` draws a whole field, with no expansion.

Everything here has unit variance and knows only points and volumes, never a mesh.
"""
