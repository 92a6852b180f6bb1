"""The parts of `tvrestore doctor --gpu-check`, one at a time, as stages of `make gpu`."""

import sys
from concurrent.futures import ThreadPoolExecutor

from benchmarks.harness.common import arguments
from benchmarks.harness.tables import table
from tvrestore import backends
from tvrestore.backends import contract, cuda
from tvrestore.backends.cuda_source import ALL_MODULES
from tvrestore.cli import gpu_check


def compile_all() -> None:
    """On all cores, into CuPy's cache on disk, which the later stages share."""
    cupy = cuda.CudaBackend().xp
    with ThreadPoolExecutor() as pool:
        for module in ALL_MODULES:  # one that fails is named by the check
            pool.submit(lambda own: cuda._compiled(cupy, own).compile(), module)


def primitives() -> str | None:
    found = gpu_check.primitives()
    rows = [*found["errors"].items(), *found["failed"].items()]
    table("Against NumPy", ["primitive", "largest error, in units of rounding"], rows)
    faults = [f"{name} is wrong" for name in found["wrong"]] + list(found["failed"].values())
    return "; ".join(faults) or print(f"the largest error is {max(found['errors'].values()):.0f}")


def photograph() -> str | None:
    if reason := backends.why_no_cpu():
        return f"{reason}; or run `make gpu-wheels` again"
    header, faults = ["call", "cuda", "cpu", "difference", "failed"], []

    def rows():
        for call in gpu_check.calls():
            faults.extend([gpu_check.call_line(call).strip()] * (not call["ok"]))
            yield [call.get(key, "-") for key in header]

    table("Against the CPU", header, rows())
    return "; ".join(faults) or print("each gives the CPU's picture")


if __name__ == "__main__":
    given = arguments(__doc__, part={"choices": ["primitives", "photograph", "sanitized"]})
    if given.quick:
        gpu_check.SIDE = 33
    if given.part == "primitives":
        compile_all()
    elif given.part == "sanitized":
        cuda.CudaBackend().xp.cuda.set_allocator(
            None
        )  # in a pool, an overrun lands in valid memory
        contract.THOROUGH[:] = contract.THOROUGH[::2]  # float32, since the source is the same
    sys.exit(photograph() if given.part == "photograph" else primitives())
