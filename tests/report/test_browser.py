"""The report in headless Chromium, opened from disk with the network off."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

from mdsbm_jax import Selection
from mdsbm_jax.report import write_report
from mdsbm_jax.results.analysis.tree import leaf_order
from tests.made_up import (
    AWKWARD,
    dense_codes,
    make_fit,
    make_selection,
    make_sized_fit,
    make_validation,
)

LAYERS = ["</script><script>alert(2)</script>", "<!-- 米"]
COMMAND = "mdsbm fit '<my> file.csv' -k 2-3"


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    notes = ["Read <u>it</u>.", f"Command: {COMMAND}"]
    selection = make_selection((2, 3), nodes=AWKWARD, layers=LAYERS, notes=notes)
    fit = selection.best
    chances = fit.responsibilities.copy()
    chances[0] = np.roll([0.899, 0.101, 0], fit.labels[0])
    chances[1] = np.roll([0.02, 0.98, 0], fit.labels[1])
    fit = dataclasses.replace(fit, responsibilities=chances, warnings=("Mind <img src=x>.",))
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(Selection({**selection.fits, 3: fit}, "bic"), path)
    return fit, path


def shown(page):
    return page.locator(".members li:visible bdi").all_inner_texts()


def drawn(page):
    """The pictures that the browser could decode."""
    script = (
        "all => all.filter(i => i.naturalWidth ?? i.clientHeight).map(i => i.closest('figure').id)"
    )
    return set(page.locator("img, .panels svg").evaluate_all(script))


def test_everything_is_there_as_typed(visit, awkward):
    fit, path = awkward
    page = visit(path)
    for k, card in enumerate(page.locator(".cluster").all()):
        assert sorted(card.locator("bdi").all_inner_texts()) == sorted(fit.members(k))
    assert sorted(shown(page)) == sorted(AWKWARD)
    assert page.inner_text(".lead") == "Chosen K = 3: its BIC is the highest, 50.0 above K = 2."
    assert page.locator("#read li").all_inner_texts() == ["Read <u>it</u>."]
    assert f"{np.count_nonzero(fit._observed.share_codes)} edges" in page.inner_text("#read")
    assert page.locator("#warnings li").first.inner_text() == "Mind <img src=x>."
    assert page.inner_text("#command") == COMMAND
    assert page.locator("#layer option").all_text_contents() == LAYERS
    assert {*AWKWARD[1:], LAYERS[1]} <= set(page.locator("#share_matrix text").all_text_contents())
    assert set(page.locator("#sizes circle").all_text_contents()) == set(AWKWARD)
    assert drawn(page) == {
        *("criterion", "cluster_flow", "chord", "connectivity", "concentration"),
        *("share_matrix", "model_check", "convergence", "sizes"),
    }


def test_search_and_uncertain_members(visit, awkward):
    fit, path = awkward
    page = visit(path)
    for query, found in [("COTE", ["Côte d'Ivoire"]), ("$x_", ["$x_1$"]), ("人民", [AWKWARD[4]])]:
        page.fill("#search", query)
        assert shown(page) == found
        assert page.locator(".cluster:visible").count() == 1
    page.fill("#search", "nobody")
    assert page.inner_text("#found") == "0 of 12 nodes"
    page.fill("#search", "")
    page.check("#only-uncertain")
    assert set(page.locator(".members li:visible").all_inner_texts()) == {
        f"{AWKWARD[0]} 89%",
        f"{AWKWARD[1]} 2% → {(fit.labels[1] + 1) % 3}",
    }


def test_the_tables_hold_the_fit(visit, awkward):
    fit, path = awkward
    page = visit(path)

    def numbers(table):
        cells = page.locator(f"{table} td").all_inner_texts()
        return np.array([float(cell.rstrip("%")) for cell in cells if cell]).reshape(3, 3)

    order = leaf_order(fit.linkage)
    shares, chances = (x[:, order][:, :, order] for x in (fit.cluster_shares(), fit.connectivity))
    np.testing.assert_allclose(numbers(".mean"), 100 * shares.mean(axis=0), atol=0.051)
    page.select_option("#layer", index=1)
    np.testing.assert_allclose(numbers("#layer-table"), 100 * shares[1], atol=0.06)
    page.select_option("#quantity", "P")
    np.testing.assert_allclose(numbers("#layer-table"), chances[1], rtol=0.005)


def test_stepping_through_the_tree(visit, awkward):
    fit, path = awkward
    page = visit(path)
    order, groups = leaf_order(fit.linkage), fit.coarser(2)
    assert page.locator(".dendrogram .badge").all_inner_texts() == list(map(str, order))
    assert sorted(page.locator(".dendrogram bdi").all_inner_texts()) == sorted(AWKWARD)
    assert page.inner_text("#tree output") == "All 3 clusters" and page.is_hidden("#coarser")

    page.click("#tree button:has-text('Coarser')")
    assert page.inner_text("#blocks output").startswith("2 groups, at an estimated loss")
    of_cluster = np.array([groups[fit.labels == k][0] for k in range(3)])
    cards = page.locator(".cluster .group").all_inner_texts()
    assert [card.strip() for card in cards] == [f"· in group {g} of 2" for g in of_cluster]
    listed = list(dict.fromkeys(of_cluster[order]))
    named = page.locator(".dendrogram .group").all_inner_texts()
    assert [name for name in named if name] == [f"Group {g}" for g in listed]
    of_nodes = fit.cluster_shares().mean(axis=0)[fit.labels] @ np.eye(2)[of_cluster][:, listed]
    wanted = [[sum(groups == g), *100 * of_nodes[groups == g].mean(axis=0)] for g in listed]
    cells = [float(x.rstrip("%")) for x in page.locator("#coarser td").all_inner_texts()]
    np.testing.assert_allclose(cells, np.ravel(wanted), atol=0.06)
    line = page.locator("#connectivity .divisions").first
    at = line.get_attribute("data-places").split()[sum(of_cluster == listed[0])]
    assert line.get_attribute("d").startswith(f"M0 {at}H")

    for _ in range(2):  # the second step has nowhere to go
        page.click("#blocks button:has-text('Finer')", force=True)
    assert page.inner_text("#tree output") == "All 3 clusters" and not line.get_attribute("d")


def test_a_phone_does_not_scroll_sideways(visit, awkward):
    page = visit(awkward[1], viewport={"width": 375, "height": 700})
    before = page.locator("#chord img").bounding_box()["width"]
    page.click("#chord img")
    assert page.locator("#chord img").bounding_box()["width"] > 1.5 * before
    assert page.evaluate("document.documentElement.scrollWidth") == 375


def test_the_page_reads_without_scripts(visit, awkward):
    page = visit(awkward[1], java_script_enabled=False)
    assert len(shown(page)) == len(AWKWARD)
    assert page.is_visible(".mean") and page.is_hidden("#search")
    assert page.is_visible(".dendrogram svg") and page.is_hidden("#tree .level")


@pytest.mark.parametrize(("n", "k", "n_layers"), [(2000, 22, 1), (40, 3, 364)])
def test_large_results_stay_small_pages(visit, tmp_path, n, k, n_layers):
    write_report(make_fit(n, k, n_layers), tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 4e6
    page = visit(tmp_path / "report.html")
    assert len(drawn(page)) == 7
    assert page.evaluate("document.body.scrollHeight") < 14_000
    assert page.locator("#layer option").count() == n_layers
    page.fill("#search", f"node {n - 1}")
    assert shown(page) == [f"node {n - 1}"]


def test_a_validation_of_the_size_corrected_model(visit, tmp_path):
    fit = make_sized_fit(n_layers=1, degree=20)
    check = make_validation(fit)
    write_report(check, tmp_path / "report.html")
    page = visit(tmp_path / "report.html")
    assert page.inner_text(".lead") == check.verdict
    assert {"criterion", "lift", "sizes"} <= drawn(page)
    assert "stability 0.55" in page.inner_text(".cluster.c2 h3")

    def cells(table):
        return [row.split("\t") for row in page.locator(f"{table} tbody tr").all_inner_texts()]

    page.check("#only-uncertain")
    assert set(shown(page)) == set(np.array(fit.nodes)[check.stability < 0.8])
    page.click("#nodes th:has-text('Pull')")
    table = fit.sizes_frame().assign(stability=100 * check.stability)
    table = table.sort_values("pull", ascending=False)
    for row, node in zip(cells("#nodes")[:3], table.itertuples(), strict=False):
        assert row[:3] == [node.node, str(node.cluster), str(node.edges_in + node.edges_out)]
        wanted = node.sending, node.receiving, node.pull, node.stability
        np.testing.assert_allclose([float(x.rstrip("%")) for x in row[3:]], wanted, atol=0.0051)
    lifts = [float(x.rstrip("×")) for x in page.locator(".mean small").all_inner_texts()]
    order = leaf_order(fit.linkage)
    wanted = fit.blocks_frame()["lift"].to_numpy().reshape(3, 3)[np.ix_(order, order)]
    np.testing.assert_allclose(lifts, wanted.ravel(), atol=0.055)
    for table, is_edge in (("#absent", False), ("#present", True)):
        source, target, chance = zip(*cells(table), strict=True)
        ends = ([fit.nodes.index(name) for name in end] for end in (source, target))
        assert ((dense_codes(fit._observed, 0) > 0)[*ends] == is_edge).all()
        predicted = fit.predict(pd.DataFrame({"source": source, "target": target}))["probability"]
        np.testing.assert_allclose(
            [float(x.strip(">%")) for x in chance], 100 * predicted, atol=0.1
        )


@pytest.mark.parametrize("room", [10**6, 0])
def test_a_large_network_lists_its_largest_members(visit, tmp_path, monkeypatch, room):
    monkeypatch.setattr("mdsbm_jax.report.members._SEARCHED_BYTES", room)
    monkeypatch.setattr("mdsbm_jax.report.figures.draw_all", lambda _: {})
    fit = make_sized_fit(nodes=[f"<i>{i}." for i in range(6000)], k=30, n_layers=1)
    write_report(fit, tmp_path / "report.html")
    page = visit(tmp_path / "report.html")
    table = fit.sizes_frame().eval("edges = edges_in + edges_out").query("cluster == 0")
    names = table.sort_values("edges", ascending=False, kind="stable")["node"].tolist()
    assert page.locator(".cluster.c0 bdi").all_inner_texts() == names[:50]
    assert page.inner_text(".cluster.c0 .more") == f"and {len(names) - 50} more"
    page.fill("#search", names[-1])
    assert shown(page) == names[-1:] * bool(room)
    assert page.inner_text("#found") == ("1 of 6,000 nodes" if room else "0 of 1,500 listed nodes")
