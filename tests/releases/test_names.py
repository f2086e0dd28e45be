"""The product offers every name in names.txt, and no name that is not there."""

import textwrap
from pathlib import Path

import pytest

from tests.desk import to_frame
from tests.releases import offered

NAMES = Path(__file__).with_name("names.txt")

ORDERED = ("columns", "arguments")
"""An owner that ends with one of these words has its names in an order that users rely on."""

SUBJECTS = {
    "command": lambda fixture: offered.commands(),
    "setting": lambda fixture: offered.settings(fixture("desk")),
    "message": lambda fixture: offered.messages(fixture("desk"), fixture("mock_broker")),
    "json": lambda fixture: offered.json_keys(fixture("product")),
    "file": lambda fixture: offered.files(fixture("product")),
    "export": lambda fixture: offered.exports(fixture("product").desk),
    "view": lambda fixture: offered.views(fixture("product").desk),
    "metric": lambda fixture: offered.metrics(fixture("http_answers")["/metrics"][1]),
    "route": lambda fixture: offered.http_routes(fixture("http_answers")),
    "alert": lambda fixture: offered.alerts(),
    "python": lambda fixture: offered.python_api(),
}
"""How the names of each subject are gathered. `fixture` gives the fixture of a name."""


@pytest.fixture(scope="module")
def product(tmp_path_factory, real_prices):
    prices = to_frame(real_prices).loc["2006-01-03":].iloc[:330]
    return offered.Product(tmp_path_factory.mktemp("product"), prices)


@pytest.fixture
def http_answers(product, mock_broker):
    return product.http_answers(mock_broker)


def listed_names():
    """Pairs of an owner and a name, in the order of the file."""
    for line in NAMES.read_text().splitlines():
        if line and not line.startswith("#"):
            owner, _, names = line.partition(": ")
            yield from ((owner, name) for name in names.split())


def subject_of(owner):
    return owner.split()[0]


def by_owner(pairs):
    names = {}
    for owner, name in dict.fromkeys(pairs):
        names.setdefault(owner, []).append(name)
    return names


def as_lines(pairs):
    """The pairs as names.txt has them. An owner is repeated where its names need more lines."""
    return "\n".join(
        f"{owner}: {part}"
        for owner, names in by_owner(pairs).items()
        for part in textwrap.wrap(
            " ".join(names), 98 - len(owner), break_long_words=False, break_on_hyphens=False
        )
    )


@pytest.mark.parametrize("subject", SUBJECTS)
def test_the_names_on_offer_are_the_listed_ones(subject, request):
    found = list(SUBJECTS[subject](request.getfixturevalue))
    listed = [(owner, name) for owner, name in listed_names() if subject_of(owner) == subject]

    complaints = []
    known, on_offer = set(listed), set(found)
    if lost := [pair for pair in listed if pair not in on_offer]:
        complaints.append(f"Users rely on these names, which are gone:\n{as_lines(lost)}")
    if new := [pair for pair in found if pair not in known]:
        complaints.append(f"To offer these names for good, add to {NAMES.name}:\n{as_lines(new)}")
    if complaints:
        pytest.fail("\n\n".join(complaints), pytrace=False)

    found_in_order = by_owner(found)
    for owner, names in by_owner(listed).items():
        if owner.endswith(ORDERED):
            assert found_in_order[owner] == names, f"{owner}: a new one goes at the end"


def test_every_line_of_the_list_has_a_subject():
    assert {subject_of(owner) for owner, _ in listed_names()} == set(SUBJECTS)
