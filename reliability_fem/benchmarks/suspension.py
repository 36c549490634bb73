"""A quarter car on a random road: example 3 of Chen and Li, J. Comput. Phys. 344 (2017).

A body (displacement x1) rides on a wheel (x2) through a cubic spring and a damper, and the wheel
meets the road z(t) through the tyre. With the stroke s = x1 - x2 (their Eq. 6.2):

    m_s x1'' = -k_s s^3 - c s'
    m_u x2'' =  k_s s^3 + c s' + k_u (z - x2)
"""

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.criterion import Criterion
from reliability_fem.problem import Problem

_BODY_MASS, _WHEEL_MASS = 20.0, 40.0
_SPRING, _TYRE, _DAMPING = 400.0, 2000.0, 600.0
_ROAD_STD = 0.05
_N_STEPS, _TIME_STEP = 100, 0.01

# The state is (s, x2, s', x2'). Its derivative is linear in the terms (s, x2, s', x2', s^3, z).
_SUSPENSION_FORCE = np.array([0, 0, _DAMPING, 0, _SPRING, 0])
_WHEEL_RATE = (_SUSPENSION_FORCE + np.array([0, -_TYRE, 0, 0, 0, _TYRE])) / _WHEEL_MASS
_RATES = np.vstack([np.eye(2, 6, 2), -_SUSPENSION_FORCE / _BODY_MASS - _WHEEL_RATE, _WHEEL_RATE])


def quarter_car(threshold: float = 0.0224) -> Problem:
    """Return the event that the suspension's stroke passes `threshold` within one second.

    The 100 standard normal inputs are the road's heights in units of 0.05, each held through one
    step of the classical Runge-Kutta method. The quantity, ``displacement``, is the largest
    ``|x1 - x2|`` at the ends of the steps. The default threshold has probability 7.2e-11.
    """
    criterion = Criterion("displacement", above=threshold)

    def g(x: Floats) -> Floats:
        return criterion.to_g(_largest_stroke(np.multiply(x.T, _ROAD_STD, order="C")))

    return Problem(g, _N_STEPS, name="quarter_car", criterion=criterion)


def _largest_stroke(road: Floats) -> Floats:
    state = np.zeros((4, road.shape[1]))
    terms = np.zeros((6, road.shape[1]))
    largest = np.zeros(road.shape[1])

    def rates(at: Floats) -> Floats:
        terms[:4] = at
        terms[4] = at[0] * at[0] * at[0]
        return _RATES @ terms

    for height in road:
        terms[5] = height
        k1 = rates(state)
        k2 = rates(state + _TIME_STEP / 2 * k1)
        k3 = rates(state + _TIME_STEP / 2 * k2)
        k4 = rates(state + _TIME_STEP * k3)
        state += _TIME_STEP / 6 * (k1 + 2 * (k2 + k3) + k4)
        np.maximum(largest, np.abs(state[0]), out=largest)
    return largest
