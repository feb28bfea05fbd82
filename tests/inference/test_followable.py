"""What `track` says before it starts, where the periods hold too little."""

import numpy as np
import pandas as pd
import pytest

import mdsbm_jax as mdsbm
from mdsbm_jax.inference.followable import doubts
from mdsbm_jax.report import write_report


@pytest.fixture(scope="module")
def events():
    rng = np.random.default_rng(0)
    source = rng.integers(60, size=3000)
    seconds = 1_704_067_200 + rng.integers(365 * 86400, size=3000)
    ends = {"source": source, "target": (source + rng.integers(1, 60, size=3000)) % 60}
    return pd.DataFrame(ends | {"unix": seconds, "date": pd.to_datetime(seconds, unit="s")})


@pytest.mark.parametrize("column", ["date", "unix"])
def test_a_period_for_each_event_is_refused_with_a_cut_that_works(events, column):
    with pytest.raises(mdsbm.InputError, match=rf"only 1 edge.*--time {column}:month\) gives 12"):
        mdsbm.track(mdsbm.read(events, time=column, weight=False))
    assert doubts(mdsbm.read(events, time=f"{column}:month", weight=False)) == []


def test_thin_periods_get_advice(events):
    (days,) = doubts(mdsbm.read(events, time="date:day", weight=False))
    (numbers,) = doubts(mdsbm.read(events.assign(t=events.index // 10), time="t", weight=False))
    assert "--time date:month" in days and "--merge-layers" in numbers


@pytest.mark.slow
@pytest.mark.usefixtures("quick_compiling")
def test_where_no_node_returns_no_steadiness_is_claimed(events, tmp_path):
    half = events.index % 2
    edges = pd.DataFrame({"t": half, **{x: events[x] + 60 * half for x in ("source", "target")}})
    with pytest.warns(mdsbm.MdsbmWarning) as said:
        history = mdsbm.track(mdsbm.read(edges, time="t"), 1)
    assert "No node occurs in two periods" in str(said[0].message)
    write_report(history, tmp_path / "page.html")
    for text in (str(history), (tmp_path / "page.html").read_text("utf-8")):
        assert "so none can change" in text and "No node changes" not in text
