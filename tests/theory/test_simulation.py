import numpy as np
import pytest
from distributed import Client, LocalCluster
from signals import G, H

from stream_puaclms import theory

pytestmark = pytest.mark.exhaustive

PAPER = theory.Process()
CHANNEL = np.pad(H, (0, 3)), np.pad(G, (0, 3))


def db(value):
    return 10 * np.log10(value)


@pytest.mark.parametrize(("independent", "tolerance"), [(False, 0.2), (True, 0.05)])
@pytest.mark.parametrize(
    ("update_taps", "schedule"), [(8, "sequential"), (2, "sequential"), (2, "stochastic")]
)
def test_theory_and_simulation_agree_in_steady_state(update_taps, schedule, independent, tolerance):
    settings = 0.02, update_taps, schedule, 0.01
    p = theory.predict(*PAPER.statistics(8), *settings)
    s = theory.simulate(
        PAPER, CHANNEL, *settings, samples=160_000, trials=40, independent=independent
    )
    assert db(s.emse.value / p.emse) == pytest.approx(0, abs=tolerance)
    assert db(s.msd.value / p.msd) == pytest.approx(0, abs=0.2)
    assert (
        0 < db(1 + s.emse.margin / s.emse.value) < (0.04 if independent else 0.3)
    )  # a delay line gives rare bursts


def test_the_confidence_band_holds_the_learning_curve():
    settings = 0.02, 2, "sequential", 0.01
    msd = theory.predict(*PAPER.statistics(8), *settings).learning_curves(3000, CHANNEL)[1]
    s = theory.simulate(PAPER, CHANNEL, *settings, samples=3000, trials=200, independent=True)
    assert np.mean(abs(s.msd_curve.value - msd[s.msd_samples]) <= s.msd_curve.margin) > 0.8


@pytest.mark.parametrize(
    "process", [PAPER, theory.Process(0.9, 0, 1, 0), theory.Process(0.5j, 0.3, 1, 0.5)]
)
@pytest.mark.parametrize(
    ("update_taps", "schedule"), [(8, "sequential"), (1, "sequential"), (1, "stochastic")]
)
def test_the_recommended_step_is_safe_with_a_delay_line(process, update_taps, schedule):
    mu = theory.predict(*process.statistics(8), 1e-3, update_taps, schedule).mu_recommended
    p = theory.predict(*process.statistics(8), mu, update_taps, schedule, 0.01)
    s = theory.simulate(
        process, CHANNEL, mu, update_taps, schedule, 0.01, samples=200_000, trials=5
    )
    assert db(s.emse.value / p.emse) < 1.5


def test_a_dask_cluster_gives_the_same_result():
    def simulate(executor):
        return theory.simulate(
            PAPER, CHANNEL, 0.02, 2, "stochastic", samples=500, trials=6, seed=3, executor=executor
        )

    alone = simulate(None)
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        shared = simulate(client.get_executor())
    np.testing.assert_array_equal(shared.emse_curve, alone.emse_curve)
    np.testing.assert_array_equal(shared.msd_curve, alone.msd_curve)
