"""What every engine must do. Classes and tasks are local, so that Ray can send them whole."""

from operator import add

import numpy as np
import pytest

from rayfill.work import Demand


class EngineContract:
    def test_shards_accept_each_point_once_and_report_their_errors(self, engine):
        class Tally:
            def __init__(self, number):
                self.weight, self.sum = number + 1, 0.0

            def accept(self, points):
                self.sum += points.sum()

            def read(self, factor):
                return factor * self.weight * self.sum

            def fail(self):
                raise KeyError("from a shard")

        layout = engine.layout(Demand(rows=100, row_bytes=8))
        weights = sum(range(1, layout.shards + 1))
        with engine.host(Tally, layout) as shards:
            shards.place(np.array([[1.0, 2.0], [3.0, 4.0]]))
            assert shards.ask("read", 1, merge=add) == 10 * weights
            shards.place(np.array([[5.0, 0.0]]))
            assert [shards.ask("read", 2, merge=add) for _ in range(3)] == [30 * weights] * 3
            with pytest.raises(KeyError, match="from a shard"):
                shards.ask("fail", merge=add)

    def test_tasks_give_every_result_and_report_their_errors(self, engine):
        assert dict(engine.map(lambda x: x * x, iter(range(20)))) == {x: x * x for x in range(20)}
        assert list(engine.map(abs, [])) == []
        with pytest.raises(ZeroDivisionError):
            list(engine.map(lambda x: 1 / x, range(5)))
