"""Each tuned loop of the multi-user panel, beside its plain NumPy twin."""

import numpy as np
import pytest
from helpers import gaussian
from hypothesis import given
from hypothesis import strategies as st

from bdris_gym.physics.multi_user.loops import lbfgs
from bdris_gym.physics.multi_user.loops.linear import precode, sum_rate_gradient, uplink_rate
from bdris_gym.physics.multi_user.loops.wmmse import converge

rngs, sizes = st.integers(0, 10**6).map(np.random.default_rng), st.integers(1, 5)


def plain_precode(H, q, w):
    """One block, by the equations of precoders.py."""
    scaled = np.sqrt(q)[:, None] * H
    P = np.linalg.inv(np.eye(len(H)) + scaled @ scaled.conj().T)
    signal = w * (1 - P.diagonal().real) ** 2
    disturbance = (abs(P) ** 2 * (1 - np.eye(len(H)))) @ w + q * (w @ (P - P @ P).diagonal().real)
    return np.log2(1 + signal / disturbance), scaled.conj().T @ P, P, signal, disturbance


def plain_uplink(H, roots):
    return -np.log2(
        plain_precode(H, roots**2 / np.sum(roots**2), np.ones(len(H)))[2].diagonal().real
    ).sum()


def differences(function, point):
    """The gradient of a real function, entry by entry."""
    ways = (1, 1j) if np.iscomplexobj(point) else (1,)
    steps = 1e-6 * np.eye(point.size).reshape(-1, *point.shape)
    rises = [[function(point + way * s) - function(point - way * s) for s in steps] for way in ways]
    return (np.dot(ways, rises) / 2e-6).reshape(point.shape)


@given(rngs, sizes, sizes, st.floats(-10, 30))
def test_a_linear_precoder_and_its_gradient(rng, users, antennas, snr_db):
    H = gaussian(rng, 2, users, antennas) * 10 ** (snr_db / 20)
    q, w = rng.dirichlet(np.full(users, 3), 2), rng.uniform(1, 5, (2, users))
    found = precode(H, q, w)
    for part, plain in zip(found, plain_precode(H[1], q[1], w[1]), strict=True):
        np.testing.assert_allclose(part[1], plain, 1e-6, 1e-12)
    plain = differences(lambda near: plain_precode(near, q[1], w[1])[0].sum(), H[1])
    np.testing.assert_allclose(sum_rate_gradient(q, w, *found[1:])[1], plain, 1e-4, 1e-5)


@given(rngs, sizes, sizes, st.floats(-10, 30))
def test_the_uplink_and_its_gradients(rng, users, antennas, snr_db):
    H, roots = gaussian(rng, 2, users, antennas) * 10 ** (snr_db / 20), rng.normal(size=(2, users))
    rate, in_H, in_roots = (part[1] for part in uplink_rate(H, roots))
    H, roots = H[1], roots[1]
    assert rate == pytest.approx(plain_uplink(H, roots))
    np.testing.assert_allclose(in_H, differences(lambda x: plain_uplink(x, roots), H), 1e-4, 1e-5)
    np.testing.assert_allclose(
        in_roots, differences(lambda x: plain_uplink(H, x), roots), 1e-4, 1e-5
    )


@given(rngs, st.integers(1, 4), st.integers(0, 2), st.floats(-5, 10))
def test_wmmse_rests_where_its_plain_rounds_do(rng, users, spare, snr_db):
    H = gaussian(rng, 1, users, users + spare) * 10 ** (snr_db / 20)
    q, w = np.full(users, 1 / users), np.ones(users)
    for _ in range(800):
        rates, _, _, signal, disturbance = plain_precode(H[0], q, w)
        w, q = 1 + signal / disturbance, q * signal / disturbance / (signal + disturbance)
        q = q / q.sum() + 1e-12
    np.testing.assert_allclose(precode(H, *converge(H))[0][0], rates, atol=1e-3)


def plain_lbfgs(objective, point, rounds, tolerance):
    """One problem, with the inverse curvature as a matrix that BFGS updates from five pairs."""
    value, gradient = objective(point)
    step, pairs, slow, eye = (
        0.3 * gradient / np.sqrt(np.mean(gradient**2)),
        [],
        0,
        np.eye(len(point)),
    )
    for _ in range(rounds):
        reached, there = objective(point + step)
        slow = slow + 1 if abs(reached - value) <= tolerance * abs(reached) else 0
        if reached > value:
            point, value, fall, gradient = point + step, reached, gradient - there, there
            if step @ fall > 0:
                pairs = [*pairs[-4:], (step, fall)]
                inverse = eye * (step @ fall) / (fall @ fall)
                for s, y in pairs:
                    turn = eye - np.outer(s, y) / (s @ y)
                    inverse = turn @ inverse @ turn.T + np.outer(s, s) / (s @ y)
                step = inverse @ gradient
            else:
                step = 2 * step
            step = step * min(0.3 / np.sqrt(np.mean(step**2)), 1)
        else:
            step = 0.3 * step
        if slow == 3:
            break
    return point, value


@given(rngs, st.integers(2, 11), st.integers(0, 15), st.sampled_from([1e-2, 1e-5]))
def test_each_problem_takes_the_steps_of_a_lone_lbfgs(rng, size, rounds, tolerance):
    """There are more problems than seats, and their gradients bend both ways."""
    mixing, start = rng.normal(size=(20, size, size)), rng.normal(size=(20, size))

    def objective(which, points):
        angles = np.einsum("tij,tj->ti", mixing[which], points)
        value = 50 + np.cos(angles).sum(axis=1) - 0.1 * np.sum(points**2, axis=1)
        return value, -np.einsum("tij,ti->tj", mixing[which], np.sin(angles)) - 0.2 * points

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lbfgs, "_SEATED_VALUES", 1)
        optima, values = lbfgs.ascend(objective, lambda points: points, start, rounds, tolerance)
    for which in range(20):

        def alone(point, which=which):
            return [part[0] for part in objective([which], point[None])]

        end, value = plain_lbfgs(alone, start[which], rounds, tolerance)
        np.testing.assert_allclose(optima[which], end, atol=1e-5)
        assert values[which] == pytest.approx(value)
