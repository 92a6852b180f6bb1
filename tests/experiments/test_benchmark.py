"""`benchmark`, its inputs, its baselines and its table."""

import csv
import math

import h5py
import numpy as np
import pytest
from scipy import io as scipy_io
from scipy import ndimage
from skimage import metrics, restoration

import tvrestore as tvr

PSF = tvr.psf.gaussian(1.5, 7)
KERNELS = [np.arange(1.0, 1 + 3 * n).reshape(3, n) for n in (5, 3, 7)]


@pytest.fixture(scope="module")
def sharp(camera):
    return camera[100:148, 200:256]


class Recorder(list):
    """A method that does nothing, and keeps what it was given."""

    def __call__(self, image, psf, noise_std):
        self.append((image, psf, noise_std))
        return image


def given(*arguments, **keywords):
    table = tvr.benchmark(*arguments, methods={"nothing": (seen := Recorder())}, **keywords)
    return table, seen


@pytest.fixture(scope="module")
def table(sharp):
    methods = {"=TV_&$": "admm", "<i>": "wiener"}
    images = {"[a]": sharp, "b": sharp.T}
    return tvr.benchmark(images, {"soft": PSF}, [0.01, "30dB"], methods=methods, repeats=3, seed=7)


def test_the_scores_are_the_papers(sharp):
    (row,) = tvr.benchmark([sharp], [PSF], 0, weight=1e-3, crop=2).rows
    blurred = ndimage.convolve(sharp, PSF)[3:-3, 3:-3]
    pictures = sharp[3:-3, 3:-3], blurred, tvr.deblur(blurred, PSF, 1e-3).image
    truth, before, after = (x[2:-2, 2:-2] for x in pictures)
    psnr = [metrics.peak_signal_noise_ratio(truth, x, data_range=1) for x in (before, after)]
    window = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}
    ssim = metrics.structural_similarity(truth, after, data_range=1, **window)
    expected = psnr[1], psnr[1] - psnr[0], ssim
    assert (row["psnr"], row["isnr"], row["ssim"]) == pytest.approx(expected)
    assert row["scored"] == "38x46"


def test_the_classical_scenarios_give_the_known_isnr(real_data):
    rows = tvr.benchmark(real_data / "classic" / "cameraman.png", "classical").rows
    assert [row["isnr"] for row in rows] == pytest.approx([7.3, 5.2, 8.6, 2.5, 3.4, 3.4], abs=0.3)
    # The papers' own variance in the third, and their PSNR before restoring.
    assert (255 * rows[2]["noise_std"]) ** 2 == pytest.approx(0.308, abs=0.002)
    before = [22.23, 22.16, 20.76, 24.62, 23.36, 29.82]
    assert [row["psnr_before"] for row in rows] == pytest.approx(before, abs=0.06)


def test_noise_is_as_it_is_written(sharp):
    _, seen = given([sharp], [PSF], [0.01, "5.1/255", "20dB"], boundary="periodic")
    blurred = ndimage.convolve(sharp, PSF, mode="wrap")
    for (image, _, told), std in zip(seen, [0.01, 0.02, blurred.std() / 10], strict=True):
        assert (told, (image - blurred).std()) == pytest.approx((std, std), rel=0.05)


@pytest.mark.parametrize("noise", [2.55, "2.55", "1/0", "loud", "-1", "nan", "-infdB", ""])
def test_noise_that_makes_no_sense_is_refused(sharp, noise):
    with pytest.raises(ValueError, match="noise"):
        tvr.benchmark([sharp], [PSF], [noise])


def test_white_is_never_guessed(sharp):
    levels = np.round(255 * sharp)
    for doubtful in (levels, levels.astype("u2"), levels.astype(int), sharp / 255):
        with pytest.raises(ValueError, match="white"):
            tvr.benchmark([doubtful], [PSF])
    stated, typed = given([levels], [PSF], white=255)[1], given([np.uint8(levels)], [PSF])[1]
    np.testing.assert_allclose(stated[0][0], typed[0][0], atol=1e-6)


def as_cells(path):
    cells = np.empty((1, 3), object)
    cells[0] = KERNELS
    scipy_io.savemat(path, {"names": np.array([["a", "b"]], object), "kernels": cells})


def as_cells_of_7_3(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        cell = file.create_dataset("kernels", (3, 1), h5py.ref_dtype)
        cell.attrs["MATLAB_class"] = np.bytes_("cell")
        for n, name in enumerate("zab"):
            cell[n, 0] = file.create_dataset(f"#refs#/{name}", data=KERNELS[n].T).ref
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def as_a_folder(path):
    path.mkdir()
    for number, kernel in zip((2, 10, 11), KERNELS, strict=True):
        np.savetxt(path / f"{number}.csv", kernel, delimiter=",")


PADDED = np.array([np.pad(k, [(1, 1), ((9 - k.shape[1]) // 2,) * 2]) for k in KERNELS])


@pytest.mark.parametrize(
    ("name", "write", "expected"),
    [
        ("k.mat", as_cells, KERNELS),
        ("k.mat", as_cells_of_7_3, KERNELS),
        ("k", as_a_folder, KERNELS),
        ("k.mat", lambda path: scipy_io.savemat(path, {"k": np.dstack(PADDED)}), PADDED),
        ("k.npy", lambda path: np.save(path, PADDED), PADDED),
        ("k.tif", lambda path: tvr.io.write(path, PADDED, axes="TYX"), PADDED),
    ],
)
def test_every_kernel_of_a_file_is_taken_in_its_order(sharp, tmp_path, name, write, expected):
    write(tmp_path / name)
    _, seen = given([sharp], tmp_path / name)
    for (_, psf, _), kernel in zip(seen, expected, strict=True):
        np.testing.assert_allclose(psf, kernel / kernel.sum())


def test_each_frame_may_have_its_own_psf(sharp):
    frames = np.stack([sharp, sharp[::-1], 1 - sharp])
    _, seen = given(frames, KERNELS, 0, paired=True, boundary="reflect")
    for (image, _, _), frame, kernel in zip(seen, frames, KERNELS, strict=True):
        np.testing.assert_allclose(image, ndimage.convolve(frame, kernel / kernel.sum()))
    with pytest.raises(ValueError, match="2 for 3"):
        given(frames, KERNELS[:2], paired=True)


def test_the_baselines_are_scikit_images(sharp):
    """Its Wiener filter takes a regulariser's spectrum, and its other method pads with zeros."""
    scene, keywords = np.pad(sharp, 24), {"boundary": "periodic"}
    ((image, _, _),) = given([scene], [PSF], 0, **keywords)[1]
    bends = np.add.outer(*(4 * np.sin(np.pi * np.arange(n) / n) ** 2 for n in scene.shape))
    theirs = [
        restoration.wiener(
            image, PSF, 0.01, bends[:, : bends.shape[1] // 2 + 1] ** 0.5 + 0j, clip=False
        ),
        # From its flat start, the first step only blurs again.
        restoration.richardson_lucy(image, PSF, 200, clip=False),
    ]
    methods = [
        {"method": "wiener", "weight": 0.01},
        {"method": "richardson-lucy", "weight": 1 / 200},
    ]
    rows = tvr.benchmark([scene], [PSF], 0, methods=methods, **keywords).rows
    for row, picture, error in zip(rows, theirs, (1e-6, 0.1), strict=True):
        assert row["isnr"] == pytest.approx(tvr.isnr(scene, image, picture), abs=error)


@pytest.mark.parametrize("boundary", ["unknown", "periodic"])
def test_the_best_weight_beats_a_scan_and_the_automatic_one_is_near(sharp, boundary):
    def smooth(image, psf, noise_std, weight=3.0):
        return ndimage.gaussian_filter(image, weight)

    def scores(weight, methods=("admm", "wiener", "richardson-lucy", smooth)):
        case = [sharp], [PSF], 0.03
        rows = tvr.benchmark(*case, methods=methods, weight=weight, boundary=boundary).rows
        return np.array([row["isnr"] for row in rows])

    best, automatic = scores("best"), scores("auto")
    assert (best >= automatic).all() and (automatic[:3] > best[:3] - 1).all()
    scan = np.max([scores(weight) for weight in np.geomspace(3e-3, 1, 7)], 0)
    assert (best > scan - 0.03).all()


def test_means_have_the_spread_of_their_repeats(table):
    assert len(table.rows) == 24
    gains = np.reshape([row["isnr"] for row in table.rows], (4, 3, 2)).mean(0)
    means = table.mean(by="method").rows
    assert [row["isnr"] for row in means] == pytest.approx(gains.mean(0))
    assert [row["isnr_std"] for row in means] == pytest.approx(gains.std(0, ddof=1))
    assert f"{gains[:, 0].mean():.2f} ± {gains[:, 0].std(ddof=1):.2f}" in str(table.mean())
    assert gains.std(0).min() > 0


def test_names_stay_text_in_every_form(table, tmp_path):
    lines = table.to_latex().splitlines()
    assert r"image & blur & noise & =TV\_\&\$ & \textless{}i\textgreater{} \\" in lines
    cases = [line for line in lines if line.startswith(("{[}a{]} &", "b &"))]
    assert [line.count(r"\mathbf") for line in cases] == [1] * 4
    assert "<i>" not in table._repr_html_()
    table.save(tmp_path / "table.csv")
    assert ",=TV" not in (tmp_path / "table.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize("by", [None, ("noise", "method")])
def test_a_saved_table_comes_back_with_its_protocol(table, tmp_path, by):
    table = table.mean(by) if by else table
    table.save(tmp_path / "table.csv")
    loaded = tvr.Table.load(tmp_path / "table.csv")
    np.testing.assert_equal(loaded.rows, table.rows)
    assert str(loaded) == str(table)
    assert "boundary is unknown" in loaded.caption() and "seed 7" in loaded.caption()


def test_the_sheet_shows_what_was_scored(sharp):
    sheet = np.asarray(given([sharp], [None], 0)[0].sheet())
    assert np.array_equal(sheet[-len(sharp) :, : sharp.shape[1], 0], np.round(255 * sharp))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"methods": ["wiener", "wiener"]}, "twice"),
        ({"methods": ["lucy"]}, "richardson-lucy"),
        ({"methods": [{"method": "wiener", "refine": True}]}, "refine"),
        ({"methods": [lambda image, psf, std: image[1:]]}, "shape"),
        ({"methods": [lambda image, psf, std: image * math.nan]}, "NaN"),
        ({"methods": [lambda image, psf, std, weight: image]}, "default weight"),
        ({"crop": 20}, "too small"),
        ({"repeats": 0}, "repeats"),
    ],
)
def test_bad_arguments_are_named(sharp, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tvr.benchmark([sharp], [PSF], **keywords)


def test_the_command_takes_a_folder_and_writes_every_form(typed, tmp_path, monkeypatch, sharp):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "set").mkdir()
    for name, picture in (("01", sharp), ("02", np.dstack([sharp] * 3))):
        tvr.io.write(f"set/{name}.png", picture, dtype="uint8", rescale=True)
    outputs = "--mean method --csv t.csv --latex t.tex --sheet t.png"
    shown = typed(f"benchmark set --psf disk:5 --psf none --methods admm,wiener {outputs}")
    table = tvr.benchmark("set", ["disk:5", None], methods=["admm", "wiener"])
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text(encoding="utf-8").splitlines()))
    assert [float(row["isnr"]) for row in rows] == [row["isnr"] for row in table.rows]
    assert f"{table.mean().rows[1]['isnr']:.2f}" in shown.splitlines()[2]
    assert (tmp_path / "t.tex").read_text(encoding="utf-8") == table.mean().to_latex()
    assert np.array_equal(tvr.io.read("t.png").data, table.sheet())
