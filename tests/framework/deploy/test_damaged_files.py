"""A saved controller is loaded as it was, or refused with a message."""

import io
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import framework
from tests import rig
from tests.support import RELEASES


def refused_or_same(content, original, path):
    path.write_bytes(content)
    try:
        loaded = framework.load(path)
    except framework.Error:
        return "refused"
    state = loaded.get_state()
    assert (loaded, state.keys()) == (original, original.get_state().keys())
    for name, value in original.get_state().items():
        assert_array_equal(state[name], value)
    return "same"


@pytest.mark.slow
@pytest.mark.parametrize("old", [True, False], ids=["released", "present"])
def test_no_flipped_bit_loads_another_controller_or_escapes(old, tmp_path):
    path = RELEASES[0] / "controllers" / "pid.npz" if old else tmp_path / "saved.npz"
    if not old:
        framework.save(framework.create("controller", "pid", ti=4, b=0.5).fit(rig.record()), path)
    content, original, rng = path.read_bytes(), framework.load(path), np.random.default_rng(0)
    # The directory at the end has no checksum, so it gets most of the flips.
    directory = content.index(b"PK\x01\x02")
    places = [*rng.integers(directory, size=200), *rng.integers(directory, len(content), 500)]
    flips = [(place, 1 << rng.integers(8)) for place in places]
    # A longer comment hides the entries after it.
    flips += [(content.rindex(b"PK\x01\x02", 0, -300) + 33, 1 << bit) for bit in range(8)]
    outcomes = []
    for place, bit in flips:
        damaged = bytearray(content)
        damaged[place] ^= bit
        outcomes.append(refused_or_same(damaged, original, tmp_path / "damaged.npz"))
    assert outcomes.count("refused") > 200


@pytest.mark.parametrize(
    ("shape", "kind"), [((10**13,), "<f8"), ((10**9,), "<U0"), ((0, 10**14), "<f8")]
)
def test_a_huge_declared_shape_is_refused_before_anything_is_allocated(shape, kind, tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"shape": shape, "descr": kind, "fortran_order": False}
    )
    framework.save(framework.create("controller", "pid", dt=1), tmp_path / "saved.npz")
    with zipfile.ZipFile(tmp_path / "saved.npz", "a") as archive:
        archive.writestr("state.more.npy", header.getvalue())
    with pytest.raises(framework.Error, match=r"damaged.*an array of shape"):
        framework.load(tmp_path / "saved.npz")


def test_an_archive_that_unpacks_to_too_much_is_refused(tmp_path):
    framework.save(framework.create("controller", "pid", dt=1), tmp_path / "saved.npz")
    content = bytearray((tmp_path / "saved.npz").read_bytes())
    size = content.index(b"PK\x01\x02") + 24
    content[size : size + 4] = (4 * 10**9).to_bytes(4, "little")
    (tmp_path / "saved.npz").write_bytes(content)
    with pytest.raises(framework.Error, match="4,000 MB, and the limit is 2,000"):
        framework.load(tmp_path / "saved.npz")


def test_a_file_that_was_packed_again_still_loads(tmp_path):
    pid = framework.create("controller", "pid", ti=3, dt=1)
    framework.save(pid, tmp_path / "saved.npz")
    with np.load(tmp_path / "saved.npz") as arrays:
        np.savez_compressed(tmp_path / "packed.npz", **arrays)
    assert framework.load(tmp_path / "packed.npz") == pid
