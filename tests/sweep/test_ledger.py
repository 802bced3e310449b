from hypothesis import given
from hypothesis import strategies as st

from gpu_hdrg.formats.files import Inputs
from gpu_hdrg.results.ledger import Ledger, Segment
from gpu_hdrg.results.tally import Tally
from gpu_hdrg.sweep.scheduler import PointScheduler
from gpu_hdrg.sweep.settings import Shard, parse_sweep
from gpu_hdrg.sweep.worker import ChunkResult


def goals_of(settings):
    return parse_sweep(settings, Inputs())


POINT = goals_of({"dim": 3, "L": 4, "p": 0.1, "max_shots": 1})[0].task.labels


@given(st.lists(st.tuples(st.integers(0, 63), st.integers(0, 5)), max_size=40))
def test_a_ledger_holds_the_union_of_its_shots_once_each(pieces):
    ledger, union = Ledger(), set()
    for shot, level in pieces:
        shots = range(shot >> level << level, (shot >> level) + 1 << level)
        tally = Tally(len(shots), histograms={"which": dict.fromkeys(shots, 1)})
        ledger.add(POINT, 1, Segment(shots.start, tally))
        union.update(shots)
        assert ledger.pooled(POINT).histograms["which"] == dict.fromkeys(union, 1)
        assert ledger.pooled(POINT).shots == len(union)


def test_consecutive_shots_take_few_segments():
    ledger = Ledger()
    for shot in range(1000):
        ledger.add(POINT, 1, Segment(shot, Tally(1)))
    assert [s.tally.shots for s in ledger.of(POINT, 1)] == [512, 256, 128, 64, 32, 8]


@given(st.integers(1, 40), st.integers(1, 10**12))
def test_shards_split_the_shots_without_gap_or_overlap_and_about_evenly(count, limit):
    shares = [list(Shard(i, count).stripes(limit)) for i in range(count)]
    stripes = sorted(stripe for share in shares for stripe in share)
    assert [start for start, _ in stripes] + [limit] == [0] + [stop for _, stop in stripes]
    assert max(sum(b - a for a, b in share) for share in shares) <= 1.25 * limit / count + 8


def done_in(task, seconds, **fields):
    tallies = (Tally(len(s), seconds=seconds * len(s) / task.shots) for s in task.segments)
    return ChunkResult(
        [Segment(s.start, t) for s, t in zip(task.segments, tallies, strict=True)], [], **fields
    )


def test_tasks_grow_even_where_setting_one_up_is_slow():
    (goal,) = goals_of({"dim": 3, "L": 512, "p": 0.1, "max_shots": 10**6})
    scheduler = PointScheduler(goal, 1, Shard(), Ledger(), None, 1)
    for _ in range(30):
        task = scheduler.issue()
        scheduler.receive(task, done_in(task, 1 + 0.01 * task.shots, setup_seconds=1))
    assert task.shots == 512


@given(st.integers(1, 64), st.sampled_from([1, 700, 4096]), st.integers(1, 10**6))
def test_tasks_cover_a_shard_once_and_fill_the_device_that_asks_for_it(shards, least, limit):
    (goal,) = goals_of(
        {"dim": 3, "L": 64, "p": 0.1, "max_shots": limit if least > 1 else limit % 999 + 1}
    )
    shard, tasks = Shard(shards // 2, shards), []
    scheduler = PointScheduler(goal, 1, shard, Ledger(), None, 1)
    while not scheduler.finished:
        tasks.append(scheduler.issue())
        scheduler.receive(tasks[-1], done_in(tasks[-1], 3, least_shots=least))
    shots = [shot for task in tasks for segment in task.segments for shot in segment]
    assert shots == [
        shot for stripe in shard.stripes(goal.limits.max_shots) for shot in range(*stripe)
    ]
    assert all(2 * task.shots >= least for task in tasks[1:-1])
