import numpy as np
import pytest
from scipy.stats import qmc

from rayfill.domains import sobol
from rayfill.domains.sobol import BITS, Stream, direction_numbers


@pytest.mark.parametrize("d", [1, 2, 10, 300])
def test_default_stream_is_scipys_unscrambled_sequence(d):
    expected = qmc.Sobol(d, scramble=False).random_base2(12)
    assert np.array_equal(Stream(0).unit(0, 4096, d), expected)
    assert np.array_equal(Stream(0).unit(1000, 3001, d), expected[1000:3001])


@pytest.mark.parametrize("d", [1, 2, 3, 4, 40, 2000])
@pytest.mark.parametrize("moved", [False, True], ids=["from its file", "from its points"])
def test_the_direction_numbers_are_scipys(d, moved, monkeypatch, tmp_path):
    if moved:
        monkeypatch.setattr(sobol, "files", lambda package: tmp_path)
    sobol._joe_kuo_file.cache_clear()
    expected = qmc.Sobol(d, scramble=False, bits=BITS)._sv.T
    assert np.array_equal(direction_numbers.__wrapped__(d), expected)


def test_skipping_far_ahead_agrees_with_scipy():
    expected = qmc.Sobol(3, scramble=False).fast_forward(2**21 + 77).random(2000)
    assert np.array_equal(Stream(0).unit(2**21 + 77, 2**21 + 2077, 3), expected)


@pytest.mark.parametrize("stream", [Stream(1), Stream(0, "test"), Stream(7, "disjoint")])
@pytest.mark.parametrize("start", [0, 2**30])
def test_scrambling_keeps_one_point_in_every_elementary_box(stream, start):
    points = stream.unit(start, start + 256, 2)
    for bits in range(9):
        assert len(np.unique(np.floor(points * [2**bits, 2 ** (8 - bits)]), axis=0)) == 256


def test_scrambled_points_are_as_even_as_scipys():
    ours = [qmc.discrepancy(Stream(seed).unit(0, 512, 6)) for seed in range(1, 9)]
    scipys = [qmc.discrepancy(qmc.Sobol(6, rng=seed).random(512)) for seed in range(8)]
    assert np.mean(ours) == pytest.approx(np.mean(scipys), rel=0.2)


def test_streams_share_no_points():
    streams = [Stream(seed, use) for seed in (0, 1) for use in ("design", "test", "disjoint")]
    assert len(np.unique([stream.unit(0, 100, 1) for stream in streams])) == 600
