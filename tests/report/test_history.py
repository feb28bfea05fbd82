"""The report of a history, in a browser. Its labels are those that were planted."""

import numpy as np
import pandas as pd
import pytest

import mdsbm_jax as mdsbm
from mdsbm_jax.report import write_report
from tests.made_up_periods import YEARS, K, N, flows, wandering

HOSTILE = "<img src=x onerror=alert(1)></script>"
NAMES = [HOSTILE if i == 4 else f"Place {i}" for i in range(N)]


pytestmark = pytest.mark.usefixtures("quick_compiling_throughout")


def tracked(labels):
    x, y = np.random.default_rng(1).random((2, N))
    net = mdsbm.Multiplex(flows(labels), nodes=NAMES, layers=YEARS)
    places = pd.DataFrame({"node": NAMES, "x": x, "y": y})
    return mdsbm.track(mdsbm.read(net, time=True, node_table=places), K)


@pytest.fixture(scope="module")
def history():
    """Cluster 3 splits from 0 in 2004. Node 4 moves in 2003, and node 1 is gone from 2005."""
    labels = wandering(0)
    labels[:3][labels[:3] == 3] = 0
    labels[2:, 4], labels[4:, 1] = 2, -1
    return tracked(labels)


@pytest.fixture
def page(history, visit, tmp_path):
    write_report(history, tmp_path / "report.html")
    return visit(tmp_path / "report.html")


def test_it_leads_with_what_changed_and_when(page, history):
    moves = history.moves_frame()
    assert f"make {len(moves)} moves between clusters" in page.inner_text(".lead")
    (event,) = page.locator("#events li").all_inner_texts()
    assert event.startswith("2004") and "splits" in event
    assert page.locator("#alluvial svg").is_visible()
    assert page.locator("#surest tbody tr").count() == 10


def test_a_strip_is_found_by_name_and_names_stay_text(page, history):
    page.fill("#search", "onerror")
    assert page.inner_text("#found") == f"1 of {N} nodes"
    strip = page.locator("#strips .strip:not(.ticks)")
    assert strip.locator("bdi").inner_text() == HOSTILE
    titles = [span.get_attribute("title") for span in strip.locator("span").all()]
    first, last = history.labels[[0, -1], 4]
    assert [title.split(",")[0] for title in titles] == [
        f"2001 to 2002: cluster {first}",
        f"2003 to 2006: cluster {last}",
    ]
    page.fill("#search", "place 1")
    assert strip.first.locator("span").last.get_attribute("title") == "2005 to 2006: absent"


@pytest.mark.parametrize("t", [0, 4])
def test_the_slider_shows_a_periods_members_and_shares(page, history, t):
    page.locator("#map input[type=range]").fill(str(t))
    assert set(page.locator(".period output").all_inner_texts()) == {YEARS[t]}
    for k in range(K):
        shown = page.locator(f"#rosters article.c{k} bdi").all_inner_texts()
        assert set(shown) == {NAMES[i] for i in np.flatnonzero(history.labels[t] == k)}
    cells = page.locator("#period-table tbody td").all_inner_texts()
    shares = history.blocks_frame().query(f"period == '{YEARS[t]}'")["share"]
    np.testing.assert_allclose([float(x.split("%")[0]) for x in cells], 100 * shares, atol=0.06)


def test_the_map_follows_the_slider(page):
    pictures = []
    for t in (0, 5, 0):
        page.locator("#map input[type=range]").fill(str(t))
        pictures.append(page.locator("#map .map-view").screenshot())
    assert pictures[0] == pictures[2] != pictures[1]


def test_it_says_so_when_nothing_changes(visit, tmp_path):
    write_report(tracked(wandering(0)), tmp_path / "report.html")
    page = visit(tmp_path / "report.html")
    assert "No node changes its cluster" in page.inner_text(".lead")
    assert not page.locator("#events, #surest").count()
