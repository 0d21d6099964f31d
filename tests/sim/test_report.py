import re
from html.parser import HTMLParser

import attrs
import numpy
import pytest

from gcsnode.config.topology import load_topology
from gcsnode.core.units import SECOND
from gcsnode.sim.reports.summary import summarize
from gcsnode.sim.run import as_classical, run
from gcsnode.sim.scenarios.scenario import Event, Scenario, Source

pytest.importorskip("matplotlib")

from gcsnode.sim.reports import network, plots
from gcsnode.sim.reports.page import render_report


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data


def test_a_report_stands_alone_and_keeps_user_text_as_text():
    name = '<script src="x.js"></script> & $x$'
    topology = attrs.evolve(load_topology("ring:3"), name="<img src=x>")
    ours = run(Scenario(topology, name, 6 * SECOND, references=(Source(0),)))
    classical = run(as_classical(ours))
    page = Page(render_report(summarize(ours, classical), ours, classical))
    assert not {"script", "img", "link"} & set(page.tags)
    assert all(address.startswith("#") for address in page.addresses)
    assert page.tags.count("line") == 3
    for text in (name, "<img src=x>", "classical GCS", "real-time skew", "0-2: skew"):
        assert text in page.text


def test_events_are_listed_and_close_ones_share_a_label():
    events = (
        Event(3 * SECOND, "cut", between=(0, 1), one_way=True),
        Event(3 * SECOND + 1, "kill", (2,)),
        Event(4 * SECOND, "heal"),
    )
    ours = run(Scenario(load_topology("line:3"), duration=6 * SECOND, events=events))
    html = render_report(summarize(ours), ours, None)
    for text in (">1-2</text>", ">3</text>", "from 0 to 1", "<td>node 2</td>", "everywhere"):
        assert text in html


@pytest.mark.filterwarnings("error", "ignore::ImportWarning")
@pytest.mark.parametrize(("shape", "events"), [("line:1", ()), ("line:2", (Event(0, "kill"),))])
def test_a_run_with_nothing_to_plot_still_has_a_report(shape, events):
    ours = run(Scenario(load_topology(shape), duration=SECOND, events=events))
    html = render_report(summarize(ours), ours, None)
    assert html.count("<svg") == 2
    assert not re.search(r"\bnan\b", html)


@pytest.mark.parametrize(
    "shape", ["line:1000", "ring:1000", "grid:25x40", "tree:1000", "random:1000x4", "tree:15"]
)
def test_nodes_get_places_of_their_own_inside_the_drawing(shape):
    topology = load_topology(shape)
    places, height = network._fitted(network._positions(topology))
    assert ((places > 0) & (places < (960, height))).all()
    assert len(numpy.unique(places.round(), axis=0)) > 0.98 * topology.size


def test_thinning_a_long_series_keeps_its_peak():
    skews = numpy.ones(100_000)
    skews[54_321] = 99
    _, thinned = plots._thinned(numpy.arange(100_000.0), skews)
    assert len(thinned) <= 1500
    assert thinned.max() == 99
