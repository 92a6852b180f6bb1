"""The papers' other problems, against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from oracle import minimum
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV

import tvrestore as tvr
from tvrestore import toolkit as tk


def two_classes(count, features, rng):
    samples = rng.standard_normal((count, features))
    return samples, np.sign(samples[:, :3].sum(1) + 0.3 * rng.standard_normal(count))


@pytest.mark.parametrize("method", ["auto", "ama", tvr.ProximalAMA(tau=10), "admm", "pmm"], ids=str)
@pytest.mark.parametrize("duplicates", [0, 4])
def test_svm(method, duplicates, rng):
    samples, labels = two_classes(24, 3, rng)
    samples[:duplicates] = samples[-1]
    gram = rbf_kernel(samples, gamma=1 / (2 * 0.8**2))
    x = cp.Variable(24)
    hinge = cp.sum(cp.pos(1 - cp.multiply(labels, gram @ x)))
    best = minimum(cp.quad_form(x, gram, assume_PSD=True) / 2 + 2 * hinge)
    solution = tk.solve(tk.SVMProblem(samples, labels, 2, 0.8), method, tol=1e-5)
    assert solution.objective == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("method", ["auto", "ppg", "mfbs", "pmm"])
def test_system_realization(method, rng):
    measured = rng.standard_normal((4, 2, 3))
    z = [cp.Variable((2, 3)) for _ in range(6)]
    fit = sum(cp.sum_squares(block - seen) for block, seen in zip(z, measured, strict=False)) / 2
    best = minimum(fit + 0.5 * cp.normNuc(cp.bmat([z[i : i + 4] for i in range(3)])))
    solution = tk.solve(tk.SystemRealization(measured, 3, 0.5), method, tol=1e-5)
    assert solution.objective == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("method", ["auto", "mfbs", "admm"])
@pytest.mark.parametrize("shape", [(12, 30), (30, 8)])
@pytest.mark.slow
def test_fused_lasso(method, shape, rng):
    samples, labels = two_classes(*shape, rng)
    w, c = cp.Variable(shape[1]), cp.Variable()
    loss = cp.sum(cp.logistic(-cp.multiply(labels, samples @ w + c)))
    best = minimum(loss + 0.2 * cp.norm1(w) + 0.7 * cp.norm1(cp.diff(w)))
    solution = tk.solve(tk.FusedLasso(samples, labels, 0.2, 0.7), method, tol=1e-5)
    assert solution.objective == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize(
    ("classifier", "grid"),
    [(tk.KernelSVM(), {"sigma": [0.01, 2]}), (tk.FusedLassoClassifier(), {"l1": [100, 0.1]})],
)
def test_the_classifiers_work_in_scikit_learn(classifier, grid, rng):
    samples, labels = two_classes(160, 4, rng)
    names = np.where(labels > 0, "five", "six")
    search = GridSearchCV(classifier, grid, cv=2).fit(samples[:100], names[:100])
    assert np.mean(search.predict(samples[100:]) == names[100:]) > 0.85
    with pytest.raises(ValueError, match="not fitted"):
        classifier.predict(samples)
    with pytest.raises(ValueError, match="two classes, not 1"):
        classifier.fit(samples, np.ones(160))


def test_the_svm_can_stop_as_in_the_paper(rng):
    samples, labels = two_classes(24, 3, rng)
    exact, errors = tk.solve(tk.SVMProblem(samples, labels), tol=1e-9).x, []

    def record(iterate):
        errors.append(np.sqrt(np.mean((iterate.x - exact) ** 2)))

    tk.solve(tk.SVMProblem(samples, labels, target=exact), tol=1e-3, callback=record)
    assert errors[-1] <= 1e-3 < min(errors[:-1])
