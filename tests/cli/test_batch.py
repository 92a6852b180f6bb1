import json
import threading
import warnings
from pathlib import Path

import numpy as np

from tvrestore.cli import batch
from tvrestore.cli.runtime import warnings_as_lines

PAIRS = [(Path(name), Path(f"{name}.out")) for name in "abc"]


def test_the_last_file_is_written_and_the_next_read_during_a_solve(capsys):
    read, written, solving = ({name: threading.Event() for name in "abc"} for _ in range(3))

    def work(source, _):
        name = source.name
        read[name].set()
        yield
        solving[name].set()
        if name == "b":
            assert written["a"].wait(30) and read["c"].wait(30)
        yield
        if name == "a":
            assert solving["b"].wait(30)
        written[name].set()
        return {}

    assert batch.each(PAIRS, work, False, True) == 0
    assert [json.loads(line)["input"] for line in capsys.readouterr().out.splitlines()] == list(
        "abc"
    )


def test_warnings_and_errors_name_their_own_file(capsys):
    def work(source, _):
        for stage in ("read", "solve", "write"):
            warnings.warn(f"{stage} {source}", stacklevel=1)
            if (source.name, stage) in {("a", "write"), ("b", "read")}:
                raise OSError(f"no {stage}")
            if stage != "write":
                yield
        return {}

    with warnings_as_lines():
        assert batch.each(PAIRS, work, False, False) == 1
    lines = capsys.readouterr().err.splitlines()
    said = [line.split() for line in lines if line.startswith("warning")]
    assert len(said) == 7 and all(words[1] == f"{words[3]}:" for words in said)
    errors = [line for line in lines if line.startswith("error")]
    assert errors == ["error: a: no write", "error: b: no read", "error: 2 of 3 files failed"]


def test_a_batch_gives_what_each_file_gives_alone(typed, tmp_path, rng):
    for name in "abc":
        np.save(tmp_path / f"{name}.npy", rng.random((40, 50)))
        typed(f"denoise {name}.npy -o alone-{name}.npy --weight 0.1")
    typed("denoise a.npy b.npy c.npy -o out --weight 0.1")
    for name in "abc":
        np.testing.assert_array_equal(np.load(f"out/{name}.npy"), np.load(f"alone-{name}.npy"))
