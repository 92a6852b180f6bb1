"""A plan, stored and carried out again; and a picture that does not depend on who watches."""

import dataclasses
import inspect
import json
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from scenes import blurred, eight_bits, gain, night, tissue_and_spots

import tvrestore as tvr
from tvrestore.planning.options import options_of

pytestmark = pytest.mark.usefixtures("typed")  # for its folder
DISK, SPOT, STREAK = tvr.psf.disk(5), tvr.psf.gaussian(1.6), tvr.psf.motion(9, 30)
GRID = tvr.psf.Grid([[tvr.psf.motion(5, 0), tvr.psf.motion(5, 90)]])


@pytest.fixture
def grey(camera, rng):
    return eight_bits(rng.normal(blurred(camera[90:190, 170:290], DISK)[1], 0.004))


@pytest.fixture
def kinds(grey, camera, astronaut, rng):
    colour = eight_bits(
        tvr.degrade(astronaut[60:130, 180:260], STREAK, 0.01, channel_axis=-1, rng=0)
    )
    cells, hot = tissue_and_spots(camera, rng)[1], grey.astype(np.float32)
    hot[40, 50], hot[:, -5:] = 3000, -9999
    return {
        "found": (tvr.restore, grey, {}),
        "colour": (tvr.restore, colour, {"psf": STREAK, "channel_axis": -1, "amount": 0.7}),
        "night": (tvr.restore, night(camera, STREAK, rng)[1], {"psf": STREAK}),
        "bad pixels": (tvr.restore, hot, {"psf": DISK}),
        "channels": (tvr.restore, cells, {"psf": SPOT, "channel_axis": 0}),
        "frames": (tvr.denoise, np.dstack([grey, grey // 2]), {"batch_axis": 2, "refine": True}),
        "grid": (tvr.deblur, grey, {"psf": GRID, "linear": True, "bounds": (None, 200)}),
        "solver": (tvr.deblur, grey, {"psf": DISK, "method": tvr.PMM(relaxation=1.2), "tol": 0.01}),
        "signal": (tvr.denoise, grey[0] / 255, {"noise": "impulse", "spacing": 2}),
        "volume": (tvr.denoise, grey.reshape(8, 12, -1), {"noise": "poisson", "weight": 0.1}),
    }


KINDS = "found, colour, night, bad pixels, channels, frames, grid, solver, signal, volume"


@pytest.mark.parametrize("kind", KINDS.split(", "))
def test_a_stored_plan_gives_the_same_pixels_and_measures_nothing(kinds, kind, monkeypatch):
    call, image, keywords = kinds[kind]
    first = call(image, **keywords)
    first.plan.save("plan.json")
    monkeypatch.delattr("tvrestore.estimation.survey.Survey.__init__")
    again = call(image, plan=tvr.Plan.load("plan.json"))
    np.testing.assert_array_equal(again.image, first.image)
    assert again.notes == first.notes
    assert (again.weight, again.iterations, again.method) == (
        first.weight,
        first.iterations,
        first.method,
    )
    np.testing.assert_array_equal(call(image, plan=first.plan, **keywords), first.image)


@pytest.mark.parametrize("kind", ["found", "colour", "night", "channels", "grid"])
def test_a_callback_changes_nothing(kinds, kind, monkeypatch, fillings):
    for name in ("robust._LARGE", "draft._LEAST_PIXELS"):
        monkeypatch.setattr(f"tvrestore.planning.{name}", 0)
    (call, image, keywords), shapes = kinds[kind], set()
    watched = call(image, callback=lambda step: shapes.add(step.image.shape), **keywords)
    np.testing.assert_array_equal(watched, call(image, **keywords))
    assert shapes


def test_nor_does_a_reference_on_any_shortcut(astronaut, rng, monkeypatch, fillings):
    monkeypatch.setattr("tvrestore.planning.draft._LEAST_PIXELS", 0)
    sharp, image = blurred(astronaut[40:170, 150:300], STREAK)
    image, keywords, seen = rng.normal(image, 0.01), {"weight": 2e-3, "channel_axis": -1}, []
    plain = tvr.deblur(image, STREAK, **keywords)
    assert len(fillings) == 3
    scored = tvr.deblur(image, STREAK, reference=sharp, **keywords)
    watched = tvr.deblur(image, STREAK, callback=lambda step: seen.append(step.image), **keywords)
    for other in (scored, watched, seen[-1]):
        np.testing.assert_array_equal(other, plain)
    assert scored.history["isnr"][-1] == pytest.approx(tvr.isnr(sharp, image, plain), abs=1e-3)


def test_a_set_number_of_steps_is_not_convergence(camera, rng):
    image = rng.normal(blurred(camera[60:260, 130:350], tvr.psf.motion(15, 30))[1], 0.004)
    result = tvr.restore(image, tvr.psf.motion(17, 40))
    assert (result.converged, result.stop_reason) == (False, "planned_steps")


def test_a_plan_serves_another_image_whole_or_lazy(grey, camera, rng):
    plan = tvr.restore(grey).plan
    sharp, image = blurred(camera[200:290, 100:460], DISK)
    image = eight_bits(rng.normal(image, 0.004))
    image[30, 40] = 255
    result = tvr.restore(image, plan=plan)
    assert gain(255 * sharp, image, result) > 4 and result.weight == plan.weight
    assert abs(result[30, 40] - 255 * sharp[30, 40]) < 30
    assert abs(tvr.deblur(da.from_array(image, 180), plan=plan).compute() - result).mean() < 0.2
    frames = tvr.restore(np.stack([image, image]), batch_axis=0, plan=plan)
    np.testing.assert_array_equal(frames[1], result)


@pytest.mark.parametrize(
    ("change", "keywords", "words"),
    [
        (lambda x: x, {"weight": 3}, "weight=3 is given, but the plan was made with weight=2"),
        (lambda x: x, {"psf": SPOT}, "psf=.* is given"),
        (lambda x: x / 255, {}, "span 0.0039. times"),
        (lambda x: x * np.uint16(257), {}, "span 257 times"),
        (lambda x: np.dstack([x] * 3), {"channel_axis": -1}, "2 spatial axes and 1 channels"),
        (lambda x: np.where(x > 200, np.nan, x), {}, "NaN"),
    ],
)
def test_what_does_not_suit_a_plan_is_refused(grey, change, keywords, words):
    plan = tvr.deblur(grey, DISK, 2, mask="none").plan
    with pytest.raises(ValueError, match=words):
        tvr.deblur(change(grey), plan=plan, **keywords)


@pytest.mark.parametrize("slope", [0, 2])
def test_a_darker_sky_is_not_raised_to_the_plans(rng, slope):
    scene = np.zeros((120, 120))
    scene[10::20, 10::20] = 3e4
    first, same, darker = (
        rng.poisson(tvr.degrade(scene, SPOT) + sky + slope * np.arange(120)).astype("u2")
        for sky in (300, 300, 200)
    )
    plan = tvr.restore(first, SPOT, prior="sources").plan
    assert tvr.restore(same, plan=plan).max() > 3 * same.max()
    with pytest.raises(ValueError, match="darker than the plan's background"):
        tvr.restore(darker, plan=plan)
    plan = tvr.restore(first, SPOT, prior="sources", background=None).plan
    assert tvr.restore(darker, plan=plan).mean() == pytest.approx(darker.mean(), rel=0.01)


def test_what_is_the_users_own_is_named_and_must_be_given_again(grey):
    def smoother(image, sigma):
        return tvr.degrade(image, tvr.psf.gaussian(0.5))

    class Mine(tvr.ADMM):
        pass

    for name, own in (("refine", smoother), ("method", Mine()), ("mask", grey > 30)):
        first = tvr.deblur(grey, DISK, **{name: own})
        first.plan.save("plan.json", overwrite=True)
        with pytest.raises(ValueError, match=r"(smoother|Mine\(.*\)|a mask); give it again"):
            tvr.deblur(grey, plan="plan.json")
        np.testing.assert_array_equal(tvr.deblur(grey, plan="plan.json", **{name: own}), first)


def leaves(node):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(value, dict | list):
            yield from leaves(value)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["colour", "channels", "solver"])
def test_an_edited_plan_is_run_or_clearly_refused(kinds, kind, rng):
    call, image, keywords = kinds[kind]
    call(image, **keywords).plan.save("plan.json")
    text, outcomes = Path("plan.json").read_text(), set()
    small = image[:, :24, :24] if kind == "channels" else image[:24, :24]
    for _ in range(60):
        places = list(leaves(stored := json.loads(text)))
        node, key = places[rng.integers(len(places))]
        node[key] = [None, -1, 0, 3, "os.system", [], {}, True][rng.integers(8)]
        Path("edited.json").write_text(json.dumps(stored))
        try:
            outcomes.add(bool(np.isfinite(call(small, plan="edited.json")).all()))
        except (tvr.io.FileError, ValueError) as error:
            assert "plan" in str(error), (key, node[key])
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "as a plan"),
        ("[]", "another kind"),
        ('{"format": "tvrestore plan", "version": 2}', "upgrade"),
    ],
)
def test_another_file_is_refused(text, words):
    Path("plan.json").write_text(text)
    with pytest.raises(tvr.io.FileError, match=words):
        tvr.Plan.load("plan.json")


@pytest.mark.parametrize("output", ["b.tif", "b.zarr"])
def test_the_command_and_python_share_their_plans(camera, rng, typed, output):
    cells = np.stack([tissue_and_spots(camera, rng)[1] for _ in range(2)])
    tvr.io.write("in.tif", cells, axes="TCYX")
    typed("restore in.tif -o a.tif --psf gaussian:1.6 --dtype float32 --save-plan plan.json")
    typed(f"deblur in.tif -o {output} --dtype float32 --plan plan.json")
    first = tvr.io.read("a.tif").data
    np.testing.assert_array_equal(tvr.io.read(output).data, first)
    np.testing.assert_array_equal(tvr.restore(cells, plan="plan.json"), first)
    assert "plan.json" in typed("restore in.tif -o c.tif --save-plan plan.json", status=1)
    assert "leave out one" in typed(
        "restore in.tif -o c.tif --plan plan.json --strength 2", status=1
    )
    assert not Path("c.tif").exists()


@pytest.mark.parametrize("call", [tvr.restore, tvr.deblur, tvr.denoise, tvr.reconstruct_mri])
def test_a_signature_is_plain_and_has_the_options_defaults(call):
    assert "__signature__" not in vars(call) and not hasattr(call, "__wrapped__")
    defaults = {f.name: f.default for f in dataclasses.fields(options_of(call.__name__))}
    for name, parameter in inspect.signature(call).parameters.items():
        assert parameter.default == defaults.get(name, parameter.default)
        assert f"\n{name}\n" in call.__doc__
