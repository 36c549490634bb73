"""Synthetic engineering problems, for the methods that answer in few solves.

The formulas are those of textbooks and of the reliability literature; the numbers are made up.
`SMOOTH` have 3 to 15 inputs and one smooth failure mode. `HARD` have many inputs, strong curvature,
kinks or separate modes. Each entry is a function that returns the problem and its probability.
Those in `UNSEEN` were set aside while the methods were tuned: keep it so.

A probability that is given as a number comes from ``rf.AdaptiveIS(target_cov=0.003)``, so its
standard error is 0.3 %. ``python -m tests.estimators.engineering_problems`` computes them again.
"""

import numpy as np
from scipy import stats
from scipy.special import ndtr

import reliability_fem as rf
from tests.estimators.known_problems import either, normal_mean, paraboloid


def normal(mean, cov):
    return stats.norm(mean, cov * mean)


def lognormal(mean, cov):
    return stats.lognorm(np.sqrt(np.log1p(cov**2)), scale=mean / np.sqrt(1 + cov**2))


def gumbel(mean, cov):
    scale = mean * cov * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def weibull(mean, shape):
    return stats.weibull_min(shape, scale=mean / stats.weibull_min(shape).mean())


def uniform(low, high):
    return stats.uniform(low, high - low)


def case(g, inputs, probability, **options):
    """An entry for a g that takes each input as an argument."""
    return lambda: (rf.Problem(lambda x: g(*x.T), inputs, **options), probability)


def power_law(limit, powers, covs):
    """A product of powers of log-normal inputs with median 1, which fails above `limit`."""
    sigmas = np.sqrt(np.log1p(np.square(covs)))
    probability = ndtr(-np.log(limit) / np.linalg.norm(sigmas * powers))
    inputs = [stats.lognorm(sigma) for sigma in sigmas]
    return lambda: (rf.Problem(lambda x: limit - (x**powers).prod(axis=1), inputs), probability)


def oscillator(m, c1, c2, r, force, duration):
    omega = np.sqrt((c1 + c2) / m)
    return 3 * r - abs(2 * force / (m * omega**2) * np.sin(omega * duration / 2))


def short_column(p, m1, m2, strength, b, h):
    area = b * h * strength
    return 1 - 4 * m1 / (area * h) - 4 * m2 / (area * b) - (p / area) ** 2


def roof_truss(q, span, steel, concrete, e_steel, e_concrete):
    return 0.034 - q * span**2 / 2 * (3.81 / (concrete * e_concrete) + 1.13 / (steel * e_steel))


def bearing_capacity(c, phi, gamma, load, depth):
    tangent = np.tan(np.radians(phi))
    nq = np.exp(np.pi * tangent) * np.tan(np.radians(45 + phi / 2)) ** 2
    return c * (nq - 1) / tangent + gamma * depth * nq + 2 * gamma * (nq - 1) * tangent - load


def borehole(rw, r, tu, hu, tl, hl, length, kw):
    log = np.log(r / rw)
    return 230 - 2 * np.pi * tu * (hu - hl) / log / (
        1 + 2 * length * tu / (log * rw**2 * kw) + tu / tl
    )


def tube(t, d, l1, l2, f1, f2, p, torque, strength):
    area, inertia = np.pi * t * (d - t), np.pi / 64 * (d**4 - (d - 2 * t) ** 4)
    axial = (p + 0.087 * f1 + 0.174 * f2) / area + (f1 * l1 + f2 * l2) * d / (2 * inertia)
    return strength - np.sqrt(axial**2 + 3 * (torque * d / (4 * inertia)) ** 2)


def steel_column(strength, p1, p2, p3, b, t, h, bow, modulus):
    p, euler = p1 + p2 + p3, np.pi**2 * modulus * b * t * h**2 / 2 / 7500**2
    return strength - p * (1 / (2 * b * t) + bow / (b * t * h) * euler / (euler - p))


def truss(e1, e2, a1, a2, *loads):
    chords = np.array([36, 100, 140, 140, 100, 36]) @ loads / (e1 * a1)
    return 0.125 - chords - np.sqrt(2) * (np.array([2, 6, 10, 10, 6, 2]) @ loads) / (e2 * a2)


def concrete_beam(area, fy, fc, b, d, dead, live, model):
    return model * area * fy * (d - 0.59 * area * fy / (fc * b)) / 1e6 - dead - live


def settlement(load, model, *layers):
    moduli, thicknesses = np.array(layers[:6]), np.array(layers[6:])
    return 0.11 - model * load * (0.8 ** np.arange(6) @ (thicknesses / moduli))


def shear_frame(wind, *storeys):
    stiffnesses, forces = np.array(storeys[:7]), np.array(storeys[7:])
    return 0.075 - wind * (np.cumsum(forces[::-1], axis=0)[::-1] / stiffnesses).sum(axis=0)


def dike(flow, strickler, bed, upstream, crest):
    return crest - bed - (flow / (300 * strickler * np.sqrt((upstream - bed) / 5000))) ** 0.6


def slope(c, phi, gamma, depth, wet, angle):
    angle = np.radians(angle)
    friction = (gamma - 9.81 * wet) * depth * np.cos(angle) ** 2 * np.tan(np.radians(phi))
    return (c + friction) / (gamma * depth * np.sin(angle) * np.cos(angle)) - 1


def corroded_pipe(strength, t, diameter, depth, length, pressure, model):
    bulging = np.sqrt(1 + 0.31 * length**2 / (diameter * t))
    burst = 2 * t * strength / (diameter - t) * (1 - depth) / (1 - depth / bulging)
    return model * burst - pressure


def two_masses(mp, ms, kp, ks, zp, zs, capacity, intensity):
    wp, ws = np.sqrt(kp / mp), np.sqrt(ks / ms)
    wa, za = (wp + ws) / 2, (zp + zs) / 2
    coupling = za * zs / (zp * zs * (4 * za**2 + ((wp - ws) / wa) ** 2) + ms / mp * za**2)
    square = np.pi * intensity / (4 * zs * ws**3) * coupling * (zp * wp**3 + zs * ws**3) * wp
    return capacity - 3 * ks * np.sqrt(square / (4 * za * wa**4))


def portal_frame(m1, m2, m3, m4, m5, h, v):
    sway, beam = m1 + m2 + m4 + m5 - 5 * h, m2 + 2 * m3 + m4 - 5 * v
    return np.column_stack([sway, beam, m1 + 2 * m3 + 2 * m4 + m5 - 5 * h - 5 * v])


def bundle(load, *strengths):
    """Daniels' system: brittle wires that share a load."""
    return (np.arange(len(strengths), 0, -1)[:, None] * np.sort(strengths, axis=0)).max(0) - load


def retaining_wall(phi, gamma, friction, weight, surcharge):
    active = np.tan(np.radians(45 - phi / 2)) ** 2
    soil, top = active * gamma * 12.5, active * surcharge * 5
    return np.column_stack(
        [friction * weight - soil - top, 1.05 * weight - soil * 5 / 3 - top * 2.5]
    )


def resonance(stiffness, mass, forcing, damping, force):
    ratio = forcing / np.sqrt(stiffness / mass)
    return 4.5 - force / stiffness / np.hypot(1 - ratio**2, 2 * damping * ratio)


def chain(n):
    """The weakest of n links, under one load."""
    inputs = [normal(100, 0.1), *[normal(170, 0.08)] * n]
    probability = normal_mean(lambda v: -np.expm1(n * np.log1p(-ndtr((10 * v - 70) / 13.6))))
    return case(lambda load, *links: np.min(links, axis=0) - load, inputs, probability)


MOMENTS = [lognormal(135, 0.1)] * 5
FRAME = [*MOMENTS, lognormal(40, 0.3), gumbel(50, 0.2)]

# fmt: off
SMOOTH = {
    "tension_bar": case(
        lambda fy, area, load: fy * area - load,
        [lognormal(300, 0.08), normal(1, 0.04), gumbel(130, 0.18)], 1.328e-4),
    "beam_deflection": power_law(3.2, [1, 4, -1, -1, -3], [0.2, 0.02, 0.06, 0.03, 0.04]),
    "euler_buckling": power_law(4.3, [1, 2, -1, -4], [0.15, 0.02, 0.05, 0.03]),
    "oscillator": case(
        oscillator, [normal(1, 0.05), normal(1, 0.1), normal(0.1, 0.1), normal(0.5, 0.1),
                     normal(0.6, 1 / 6), normal(1, 0.2)], 9.177e-6),
    "short_column": case(
        short_column, [gumbel(2.5e6, 0.2), lognormal(2.5e8, 0.3), lognormal(1.25e8, 0.3),
                       weibull(40, 12), normal(400, 0.03), normal(600, 0.03)], 2.930e-4),
    "roof_truss": case(
        roof_truss, [normal(2e4, 0.07), normal(12, 0.01), normal(9.82e-4, 0.06),
                     normal(0.04, 0.12), normal(1e11, 0.06), normal(2e10, 0.06)], 1.921e-4),
    "bearing_capacity": case(
        bearing_capacity, [lognormal(10, 0.3), lognormal(30, 0.08), normal(18, 0.05),
                           gumbel(300, 0.2), normal(1, 0.1)], 9.639e-5,
        correlation=np.eye(5) - 0.4 * (np.add.outer(range(5), range(5)) == 1)),
    "borehole": case(
        borehole, [normal(0.1, 0.16), stats.lognorm(1, scale=2230), uniform(63070, 115600),
                   uniform(990, 1110), uniform(63.1, 116), uniform(700, 820), uniform(1120, 1680),
                   uniform(9855, 12045)], 1.250e-4),
    "cantilever_tube": case(
        tube, [normal(5, 0.02), normal(42, 0.012), uniform(119.75, 120.25), uniform(59.75, 60.25),
               normal(3e3, 0.1), normal(3e3, 0.1), gumbel(12e3, 0.1), normal(9e4, 0.1),
               normal(220, 0.1)], 2.056e-4),
    "truss": case(
        truss, [*[lognormal(2.1e11, 0.1)] * 2, lognormal(2e-3, 0.1), lognormal(1e-3, 0.1),
                *[gumbel(5e4, 0.15)] * 6], 6.033e-4),
    "settlement": case(
        settlement, [gumbel(100, 0.15), lognormal(1, 0.1), *[lognormal(1e4, 0.25)] * 6,
                     *[normal(1.2, 0.1)] * 6], 1.252e-4),
    "crack_growth": power_law(60, [1, 3, 0.5, 3, 1], [0.4, 0.15, 0.5, 0.08, 0.1]),
    "steel_column": case(
        steel_column, [lognormal(400, 0.09), normal(5e5, 0.1), *[gumbel(6e5, 0.15)] * 2,
                       lognormal(300, 0.01), lognormal(20, 0.1), lognormal(300, 0.017),
                       normal(30, 0.3), normal(2.1e5, 0.05)], 3.585e-6),
    "concrete_beam": case(
        concrete_beam, [normal(1500, 0.02), lognormal(550, 0.06), lognormal(35, 0.15),
                        normal(300, 0.02), normal(500, 0.03), normal(100, 0.1), gumbel(60, 0.3),
                        lognormal(1, 0.07)], 2.766e-6),
    "shear_frame": case(
        shear_frame, [gumbel(1, 0.2), *[lognormal(2e4, 0.15)] * 7, *[normal(20, 0.2)] * 7],
        5.388e-5),
    "river_dike": case(
        dike, [lognormal(1300, 0.45), lognormal(30, 0.2), uniform(49, 51), uniform(54, 56),
               normal(57.5, 0.003)], 1.040e-4),
    "infinite_slope": case(
        slope, [lognormal(14, 0.25), lognormal(33, 0.08), normal(19, 0.04), lognormal(3, 0.15),
                stats.beta(3, 4), normal(25, 0.05)], 1.865e-4),
    "corroded_pipe": case(
        corroded_pipe, [lognormal(530, 0.05), normal(12, 0.03), normal(600, 0.005),
                        stats.beta(12, 22), lognormal(200, 0.25), gumbel(10, 0.07),
                        normal(1.05, 0.08)], 1.410e-4),
}

HARD = {
    "cable_40": case(
        lambda *wires: np.sum(wires, axis=0) - 35.5, [stats.gamma(25, scale=0.04)] * 40,
        stats.gamma.cdf(35.5, 1000, scale=0.04)),
    "seepage_40": case(
        lambda *layers: 1.25 - 40 / np.sum(np.reciprocal(layers), axis=0),
        [stats.lognorm(0.5)] * 40, 1.690e-5),
    "imperfect_shell": lambda: paraboloid(8, 5.0, -0.11),
    "two_masses": case(
        two_masses, [lognormal(1.5, 0.1), lognormal(0.01, 0.1), lognormal(1, 0.2),
                     lognormal(0.01, 0.2), lognormal(0.05, 0.4), lognormal(0.02, 0.5),
                     lognormal(21.5, 0.1), lognormal(100, 0.1)], 4.425e-5),
    "portal_frame": case(portal_frame, FRAME, 1.225e-3, system="series"),
    "wire_bundle": case(bundle, [gumbel(2.6, 0.1), *[weibull(1, 7)] * 6], 3.850e-4),
    "misalignment": case(
        lambda a, b, gap: gap - abs(a - b), [stats.norm(0.1, 1), stats.norm(), normal(6, 0.05)],
        ndtr(-5.9 / 2.09**0.5) + ndtr(-6.1 / 2.09**0.5)),
    "chain_6": chain(6),
    "redundant_hangers": case(
        lambda load, *bars: np.array(bars).T - load[:, None],
        [normal(100, 0.15), *[normal(150, 0.1)] * 3],
        normal_mean(lambda v: ndtr(v - 50 / 15) ** 3), system="parallel"),
    "brittle_bolt": case(
        lambda load, bolt, other: np.minimum(4.2 - load, 30 * (3.9 - bolt)) + 0 * other, 3,
        either(ndtr(-4.2), ndtr(-3.9))),
    "loads_40": case(
        lambda capacity, *loads: capacity - np.linspace(0.2, 1.8, 39) @ loads,
        [lognormal(60, 0.07), *[gumbel(1, 0.4)] * 39], 8.041e-6),
    "frame_as_one": case(lambda *x: portal_frame(*x).min(axis=1), FRAME, 1.223e-3),
    "retaining_wall": case(
        retaining_wall, [lognormal(33, 0.08), normal(18, 0.05), lognormal(0.62, 0.1),
                         normal(260, 0.05), gumbel(10, 0.35)], 1.025e-4, system="series"),
    "resonance": case(
        resonance, [lognormal(1, 0.1), lognormal(1, 0.08), normal(0.62, 0.08),
                    lognormal(0.05, 0.3), gumbel(1, 0.15)], 7.089e-4),
    "runout": case(
        lambda *offsets: 5.2 - np.linalg.norm(offsets, axis=0), 4, stats.chi2.sf(5.2**2, 4)),
}

UNSEEN = frozenset({
    "steel_column", "concrete_beam", "shear_frame", "river_dike", "infinite_slope", "corroded_pipe",
    "loads_40", "frame_as_one", "retaining_wall", "resonance", "runout",
})
# fmt: on

if __name__ == "__main__":
    for name, entry in (SMOOTH | HARD).items():
        problem, stated = entry()
        result = rf.estimate(problem, rf.AdaptiveIS(0.003, max_cost=1e7), seed=1)
        print(f"{name:20}{stated:11.4g}{result.probability:11.4g}{result.cov:8.4f} {result.status}")
