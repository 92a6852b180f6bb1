"""The fit, and the corpus that it is made on."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from benchmarks.fitting import fit, training
from benchmarks.scenes import corpus
from tvrestore.fitted import network


def test_a_known_function_is_learnt_the_same_each_time(rng):
    x = np.float32(rng.uniform((100, -1), (300, 1), (400, 1, 2)))
    wanted = abs(x[..., 1:]) + x[..., :1] / 100
    schedule = training.Schedule(members=2, hidden=16, steps=1200, batch=64, decay=0, jitter=0)
    first, second = (
        training.trained(["a", "b"], x, 1, lambda some, y: y - wanted[some], [1] * 400, schedule)
        for _ in range(2)
    )
    assert all(map(np.array_equal, first, second))
    b = np.linspace(-0.9, 0.9, 7)
    np.testing.assert_allclose(first({"a": 150, "b": b})[:, 0], abs(b) + 1.5, atol=0.1)
    assert first({"a": 1e9, "b": 0}) == pytest.approx(3, abs=0.15)  # as at the end of its range


def test_no_scene_is_both_fitted_on_and_reported(real_data):
    lists = [made for name, made in vars(fit).items() if name.startswith(("for_", "with_a_"))]
    fitted = {case.path for cases in lists for case in cases(real_data)}
    real = (corpus.real_noise, corpus.real_pairs, corpus.real_shakes)
    reported = {
        *corpus.scenes(real_data, True),
        *(c.path for f in real for c in f(real_data, True)),
    }
    assert len(lists) == 6 and len(reported) > 100 and not fitted & reported


@pytest.mark.slow
def test_a_small_fit_gives_a_file_like_ours(real_data, tmp_path, monkeypatch):
    ours = dict(np.load(network.FILE))
    copy = Path(shutil.copy(network.FILE, tmp_path))
    monkeypatch.setattr(fit, "FILE", copy)
    monkeypatch.setattr(fit, "SCHEDULES", dict(fit.SCHEDULES))
    fit.fit(real_data, ["weight", "denoised", "mending", "search", "verdict"], None, every=97)
    with np.load(copy) as made:
        assert {k: v.shape for k, v in made.items()} == {k: v.shape for k, v in ours.items()}
        assert not np.array_equal(made["mending.0"], ours["mending.0"])
        for name in fit.SCHEDULES:
            assert made[f"{name}.names"].tolist() == ours[f"{name}.names"].tolist()
            assert np.isfinite(made[f"{name}.last"]).all()
            assert not np.array_equal(made[f"{name}.last"], ours[f"{name}.last"])
