"""The compiled matching and filter, on images of several tiles, against their NumPy twins."""

import numpy as np
import pytest

from tvrestore import backends
from tvrestore.backends.patches import Patches, filter_groups, match


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "patches",
    [Patches((203, 37)), Patches((23, 267), shifted=True), Patches((29, 22, 53), True, True)],
    ids=["tall", "wide", "cubes"],
)
def test_tiles_do_not_show(patches, dtype, rng):
    guide = rng.integers(0, 9, patches.space).astype(dtype)
    guide[..., :20] = 3  # where all candidates tie
    noisy, variances = rng.normal(guide).astype(dtype), rng.uniform(0.5, 2, patches.counts)
    results = []
    for workers in (1, 3):
        backend, out = backends.select("cpu", workers, guide), np.empty_like(guide)
        table = backend.match_patches(guide, patches)
        backend.filter_groups(out, noisy, guide, table, variances, patches)
        results.append(out)
    np.testing.assert_array_equal(table, match(guide, patches))
    np.testing.assert_array_equal(*results)
    expected = filter_groups(noisy, guide, table, variances, patches)
    np.testing.assert_allclose(out, expected, atol=2000 * np.finfo(dtype).eps)
