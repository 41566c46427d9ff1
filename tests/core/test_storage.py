import errno
import io
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from oracles import random_model

from fhmmsep import FactorialHMM, InputError, load, storage
from fhmmsep.api.estimator import estimator_of, fitted_of
from fhmmsep.parameters import FrontEnd


@pytest.fixture(scope="module")
def X():
    return random_model((2, 3)).sample(300, random_state=0)[0]


@pytest.fixture(scope="module")
def model(X):
    model = FactorialHMM((2, 3), random_state=0).fit(X)
    front_end = FrontEnd("frames", ("=a", "冷蔵庫"), {"hop": 0.1}, {"x": np.arange(3)})
    return estimator_of(replace(fitted_of(model), front_end=front_end))


@pytest.fixture(scope="module")
def saved(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "model.npz"
    model.save(path)
    return path


def rewritten(saved, change):
    arrays = dict(np.load(saved))
    header = json.loads(arrays["header"].tobytes())
    change(header, arrays)
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    path = saved.with_name("changed.npz")
    np.savez(path, **arrays)
    return path


def test_a_model_comes_back_whole(X, model, saved):
    loaded = load(saved)
    assert loaded.score(X) == model.score(X)
    assert loaded.get_params() == model.get_params()
    assert (loaded.fic_, loaded.converged_) == (model.fic_, model.converged_)
    assert loaded.history_ == model.history_
    assert fitted_of(loaded).front_end.names == ("=a", "冷蔵庫")
    assert fitted_of(loaded).front_end.settings == {"hop": 0.1}
    assert_array_equal(fitted_of(loaded).front_end.arrays["x"], [0, 1, 2])


def test_a_failed_save_leaves_the_earlier_file(model, tmp_path, monkeypatch):
    def full_disk(file, **arrays):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "model.npz"
    path.write_bytes(b"earlier")
    monkeypatch.setattr(np, "savez_compressed", full_disk)
    with pytest.raises(OSError, match=r"No space.*model\.npz"):
        model.save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]


def test_a_newer_format_asks_for_an_upgrade(saved):
    with pytest.raises(InputError, match=r"format 99.*upgrade"):
        load(rewritten(saved, lambda header, _: header.update(version=99)))


def test_a_missing_file_and_another_npz_are_named(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        load(tmp_path / "none.npz")
    np.savez(tmp_path / "other.npz", x=np.ones(3))
    with pytest.raises(InputError, match="not an fhmmsep model"):
        load(tmp_path / "other.npz")


def test_a_pickle_is_never_opened(saved):
    path = rewritten(saved, lambda _, arrays: arrays.update(noise=np.array([{}], dtype=object)))
    with pytest.raises(InputError, match="numbers that it claims"):
        load(path)


def test_an_array_that_claims_a_terabyte_is_refused(tmp_path):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (2**37,)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("noise.npy", header.getvalue())
    with pytest.raises(InputError, match="numbers that it claims"):
        load(tmp_path / "huge.npz")


def test_a_file_that_swells_is_refused(saved, monkeypatch):
    monkeypatch.setattr(storage, "MAX_BYTES", 2**20)
    with pytest.raises(InputError, match="over 1 MiB"):
        load(rewritten(saved, lambda _, arrays: arrays.update(noise=np.zeros(2**18))))


def loads_or_is_refused(path, X):
    try:
        return load(path).predict(X[:10]).shape[0] == 10
    except InputError as error:
        return "\n" not in str(error)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.floats(0, 0.999), st.binary(max_size=8), st.booleans())
def test_damaged_bytes_give_only_clear_errors(saved, X, where, patch, cut):
    content = saved.read_bytes()
    at = int(where * len(content))
    path = saved.with_name("damaged.npz")
    path.write_bytes(content[:at] + patch + (b"" if cut else content[at + len(patch) :]))
    assert loads_or_is_refused(path, X)


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.data(), JSON)
def test_any_value_in_the_header_gives_only_clear_errors(saved, X, data, value):
    def change(header, _):
        place = data.draw(st.sampled_from(["", "settings", "results", "front_end"]))
        table = header[place] if place else header
        table[data.draw(st.sampled_from(sorted(table)))] = value

    assert loads_or_is_refused(rewritten(saved, change), X)


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(st.data(), st.lists(st.integers(0, 3), max_size=3), st.sampled_from([0, -1, 0.5, np.nan]))
def test_any_array_in_place_of_another_gives_only_clear_errors(saved, X, data, shape, value):
    def change(_, arrays):
        arrays[data.draw(st.sampled_from(sorted(arrays)))] = np.full(shape, value)

    assert loads_or_is_refused(rewritten(saved, change), X)
