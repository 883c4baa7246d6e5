import itertools
import math

import numpy as np
import pytest
from signals import G, H

from stream_puaclms import theory

pytestmark = pytest.mark.usefixtures("one_thread")

PAPER = theory.Process()
SKEWED = theory.Process(0.4 + 0.3j, 0.2 - 0.1j, 2, 0.6 + 1.2j)


def db(value):
    return 10 * np.log10(value)


def predict(update_taps=None, schedule="stochastic", mu=0.02, taps=8, process=PAPER):
    return theory.predict(*process.statistics(taps), mu, update_taps, schedule, 0.01)


@pytest.mark.parametrize(
    ("update_taps", "schedule", "emse", "msd", "bound"),
    [
        (8, "sequential", -25.99, -26.88, 0.0796),
        (2, "sequential", -26.04, -26.52, 0.0829),
        (2, "stochastic", -26.04, -26.52, 0.0829),
        (1, "stochastic", -26.08, -26.08, None),
    ],
)
def test_reference_values(update_taps, schedule, emse, msd, bound):
    p = predict(update_taps, schedule)
    assert (db(p.emse), db(p.msd)) == pytest.approx((emse, msd), abs=0.02)
    assert (db(p.emse_energy), db(p.msd_small_step)) == pytest.approx((-26.32, -27.96), abs=0.02)
    assert bound is None or p.mu_max_mean_square == pytest.approx(bound, rel=0.01)


def kronecker(taps, update_taps):
    """The paper's P, Q and c for each subset, from its augmented vector z = [u*; u], and Cz."""
    c, p = SKEWED.statistics(taps)
    cz, pz = np.block([[c.conj(), p.conj()], [p, c]]), np.block([[p.conj(), c.conj()], [c, p]])
    # E[z_i z_j* z_k* z_l], by Isserlis
    fourth = (
        np.einsum("ij,lk->ikjl", cz, cz)
        + np.einsum("ik,lj->ikjl", cz, cz)
        + np.einsum("il,jk->ikjl", pz, pz.conj())
    )
    fourth, identity, parts = fourth.reshape(cz.size, -1), np.eye(len(cz)), []
    for t in range(-(-taps // update_taps)):
        j = np.diag(np.tile(np.arange(taps) // update_taps == t, 2)).astype(float)
        parts.append(
            (
                np.kron(j @ cz, identity) + np.kron(identity, (j @ cz).conj()),
                np.kron(j, j) @ fourth,
                (j @ cz @ j).ravel(),
            )
        )
    return parts, cz


@pytest.mark.parametrize("schedule", ["sequential", "stochastic"])
@pytest.mark.parametrize(("taps", "update_taps"), [(1, 1), (3, 3), (3, 2), (4, 1)])
def test_the_operator_equals_the_kronecker_matrices(taps, update_taps, schedule):
    parts, cz = kronecker(taps, update_taps)
    if schedule == "stochastic":
        parts = [tuple(np.mean(each, axis=0) for each in zip(*parts, strict=True))]
    mu, p = 0.03, predict(update_taps, schedule, 0.03, taps, SKEWED)
    w = np.concatenate([H[:taps], G[:taps]])
    k, curves = np.outer(w, w.conj()).ravel(), []
    for first, second, source in itertools.islice(itertools.cycle(parts), 6000):
        curves.append([np.vdot(cz, k).real, k.reshape(cz.shape).trace().real])
        k = k - mu * first @ k + mu**2 * (second @ k + 0.01 * source)
    np.testing.assert_allclose(
        np.transpose(p.learning_curves(300, (H[:taps], G[:taps]))), curves[:300], rtol=1e-9
    )
    np.testing.assert_allclose([p.emse, p.msd], np.mean(curves[-12:], axis=0), rtol=1e-6)

    def radius(step):
        period = np.linalg.multi_dot(
            [np.eye(cz.size)]
            + [np.eye(cz.size) - step * a + step**2 * b for a, b, _ in parts[::-1]]
        )
        return abs(np.linalg.eigvals(period)).max()

    assert radius(0.999 * p.mu_max_mean_square) < 1 < radius(1.001 * p.mu_max_mean_square)


@pytest.mark.parametrize(("taps", "update_taps"), [(2, 2), (4, 2), (3, 1)])
def test_the_stochastic_bounds_are_propositions_2_and_3(taps, update_taps):
    parts, cz = kronecker(taps, update_taps)
    first, second, _ = (np.mean(each, axis=0) for each in zip(*parts, strict=True))
    roots = np.linalg.eigvals(np.block([[first / 2, -second / 2], [np.eye(cz.size), 0 * first]]))
    largest = max(
        [
            np.linalg.eigvals(np.linalg.solve(first, second)).real.max(),
            *roots.real[abs(roots.imag) < 1e-9],
        ]
    )
    p = predict(update_taps, taps=taps, process=SKEWED)
    assert p.mu_max_mean_square == pytest.approx(1 / largest, rel=1e-6)
    assert p.mu_max_mean == pytest.approx(2 / np.linalg.eigvalsh(cz / len(parts))[-1])


@pytest.mark.parametrize("schedule", ["sequential", "stochastic"])
def test_the_mean_bound_is_where_a_mode_stops_decaying(schedule):
    bound = predict(3, schedule).mu_max_mean
    assert (
        predict(3, schedule, 0.99 * bound).decay_rates()[-1]
        < 1
        < predict(3, schedule, 1.01 * bound).decay_rates()[-1]
    )


@pytest.mark.exhaustive
@pytest.mark.parametrize("schedule", ["sequential", "stochastic"])
@pytest.mark.parametrize("subsets", [2, 4, 8])
def test_the_papers_claims(subsets, schedule):
    """The steady-state EMSE barely depends on M, and convergence is about β times slower."""
    full, partial = predict(), predict(8 // subsets, schedule)
    assert db(partial.emse) == pytest.approx(db(full.emse), abs=0.1)
    for p in full, partial:
        assert db(p.learning_curves(40_000)[0][-8:].mean()) == pytest.approx(db(p.emse), abs=0.01)
    settled = [np.argmax(p.learning_curves(15_000)[0] < 2 * p.emse) for p in (full, partial)]
    assert settled[1] / settled[0] == pytest.approx(subsets, rel=0.05)
    assert full.samples_to_converge() == pytest.approx(settled[0], abs=1)
    assert partial.samples_to_converge() == pytest.approx(settled[1], rel=0.05)
    assert np.log(full.decay_rates()[-1]) / np.log(partial.decay_rates()[-1]) == pytest.approx(
        subsets, rel=0.03
    )


def test_an_unstable_step_is_reported_as_such():
    p = predict(mu=0.09)
    assert not p.stable
    assert p.emse == p.msd == p.emse_energy == p.emse_small_step == math.inf
    assert "unstable" in repr(p)
    for method in lambda: p.learning_curves(10), p.samples_to_converge:
        with pytest.raises(ValueError, match="unstable"):
            method()


@pytest.mark.exhaustive
def test_the_closed_forms_continue_the_exact_ones():
    exact, closed = (predict(taps // 8, mu=0.16 / taps, taps=taps) for taps in (128, 136))
    assert (exact.exact, closed.exact) == (True, False)
    assert db(closed.emse) == pytest.approx(db(exact.emse), abs=0.05)
    assert 136 * closed.mu_max_mean_square == pytest.approx(
        128 * exact.mu_max_mean_square, rel=0.04
    )
    assert closed.mu_max_mean == pytest.approx(exact.mu_max_mean, rel=0.01)


@pytest.mark.parametrize("schedule", ["sequential", "stochastic"])
def test_a_tiny_step_and_a_singular_covariance_keep_their_digits(schedule):
    p = predict(2, schedule, 1e-9)
    assert p.emse == pytest.approx(p.emse_small_step, rel=1e-4)
    real = theory.predict(np.eye(8), np.eye(8), 0.01, 2, schedule, 0.01)
    assert real.emse == pytest.approx(real.emse_energy, rel=0.05)


@pytest.mark.parametrize(
    ("c", "p", "cause"),
    [
        (np.eye(2), np.eye(3), "N × N"),
        (np.broadcast_to(1.0, (4097, 4097)),) * 2 + ("limited to 4096",),
        (np.eye(2), 2 * np.eye(2), "no signal has"),
        ([[1, 1j], [1j, 1]], np.zeros((2, 2)), "Hermitian"),
        (np.full((2, 2), np.nan), np.eye(2), "finite"),
    ],
)
def test_impossible_statistics_are_refused(c, p, cause):
    with pytest.raises(ValueError, match=cause):
        theory.predict(c, p, 0.01)


def test_measured_statistics_match_the_model_and_their_definition():
    u = SKEWED.generate(400_000)
    regressors = np.lib.stride_tricks.sliding_window_view(u, 3)[:, ::-1]
    direct = [regressors.T @ other / u.size for other in (regressors.conj(), regressors)]
    np.testing.assert_allclose(theory.measure(u, 3), direct, atol=1e-3)
    np.testing.assert_allclose(SKEWED.statistics(3), direct, atol=0.04)
    assert theory.measure(u.real, 3).non_circularity == pytest.approx(1)
