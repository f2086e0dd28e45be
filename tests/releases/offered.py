"""Asks the running product which names it offers.

The function for each subject yields pairs of an owner and a name, such as ("command run",
"--once"). The first word of an owner is its subject.
"""

import dataclasses
import enum
import inspect
import itertools
import json
import os
import re
import shutil
from functools import cached_property
from pathlib import Path
from typing import Literal, get_args, get_origin
from unittest import mock

import typer.main
from kafka import KafkaProducer
from prometheus_client.parser import text_string_to_metric_families

import streamrisk
from streamrisk.cli import app
from streamrisk.config.models import PRESETS
from streamrisk.config.settings import Settings
from streamrisk.pricing.kinds import KINDS
from streamrisk.service.health import Health
from streamrisk.service.monitor import Monitor
from streamrisk.service.routes import routes
from streamrisk.store.database import Database
from tests.deploy.files import RULES
from tests.desk import Desk
from tests.desk import streamrisk as run_command
from tests.releases.stores import view_columns

DOCS = Path(__file__).parents[2] / "docs"
UNKNOWN_PATH = "/no-such-page"

PRICE_MESSAGES = [
    {"type": "price", "symbol": "SPX", "date": "2018-12-31", "price": 2506.85},
    {"type": "prices", "date": "2018-12-31", "prices": {"SPX": 2506.85}},
]
"""A price may state its type, which the manual's examples leave out."""

USER_NAMES = {"macro": "NAME", "default": "MODEL", "historical": "MODEL"}
USER_NAMES |= dict.fromkeys(("SPX", "NASDAQ", "WTI"), "SYMBOL")
USER_NAMES |= dict.fromkeys(("0.975", "0.99"), "LEVEL")
"""The JSON keys that come from the settings here, and the word that the list has for each."""

USER_LABELS = {
    "scenario",
    "portfolio",
    "model",
    "level",
    "days",
    "partition",
    "le",
    "url",
    "symbol",
}
USER_LABELS |= {"date", "loss", "var", "cause", "awaited"}
"""The labels whose values are not names of the product's."""


class Product:
    """One portfolio with enough of a past to fill in every figure, in a store and in a backtest.

    Each part is made when it is first asked for, so a broken one fails only the tests that use it.
    """

    def __init__(self, folder, prices):
        self.folder, self.prices = folder, prices.copy()
        self.prices.loc[prices.index[-1], "WTI"] = None  # the last close has a flag
        self.prices.loc[prices.index[-1], ["SPX", "NASDAQ"]] *= 0.9  # and an exception
        self.prices["NEWCO"] = self.prices.NASDAQ.iloc[-10:]  # buying it raises a flag too
        self._http_answers = None

    def new_desk(self, name):
        (self.folder / name).mkdir()
        desk = Desk(self.folder / name)
        desk.portfolio.update(models=["default", "historical"], levels=[0.975, 0.99], var_limit=1e5)
        desk.portfolio.update(es_limit=2e5, stress_limit=3e5, stress_limits={"fall": 4e5})
        desk.document["stress"] = {
            name: {"shocks": {"SPX": shock}} for name, shock in (("fall", "-9%"), ("rise", "+9%"))
        }
        desk.document["models"]["default"]["refit_every"] = 100
        desk.document["alerts"] = {"recent_days": 36_500}  # so that its exceptions are news
        return desk

    @cached_property
    def inputs(self):
        """The arguments that name the prices and the desk's own P&L."""
        self.prices.to_csv(self.folder / "prices.csv")
        pnl = 1e6 * self.prices.SPX.ffill().pct_change().iloc[1:]
        pnl.to_frame("actual").assign(hypothetical=pnl).to_csv(self.folder / "pnl.csv")
        return self.folder / "prices.csv", "--pnl", self.folder / "pnl.csv"

    @cached_property
    def desk(self):
        """Its store has closed every day."""
        desk = self.new_desk("live")
        desk.do("load", *self.inputs)
        desk.do("run", "--once")
        return desk

    @cached_property
    def backtest_folder(self):
        desk = self.new_desk("offline")
        desk.do("backtest", *self.inputs, "--out", desk.folder / "out")
        return desk.folder / "out"

    def http_answers(self, broker):
        """The daemon's status and text at each path, after it has rejected a message."""
        if self._http_answers is None:
            self._http_answers = self._ask_the_daemon(broker)
        return self._http_answers

    def _ask_the_daemon(self, broker):
        with Database(self.desk.settings.store.url) as database:
            paths = list(routes(Monitor(self.desk.settings, database), Health()))
        # It has a copy of the store, so that the other subjects never see the rejection.
        desk = self.new_desk("daemon")
        shutil.copy(self.desk.folder / "streamrisk.db", desk.folder)
        send(desk, broker, ["not JSON"])
        daemon = desk.daemon()
        try:
            daemon.until(lambda: daemon.metric("rejected_messages_total", reason="malformed"))
            daemon.until(lambda: daemon.metric("consumer_lag_messages", partition="0") is not None)
            return {path: daemon.get(path) for path in [*paths, UNKNOWN_PATH]}
        finally:
            daemon.kill()


def send(desk, broker, messages):
    """Point the desk at the broker, and put these texts on its topic."""
    desk.document["kafka"] = {"bootstrap_servers": broker.address, "client": broker.client}
    version = tuple(broker.client["api_version"])
    with KafkaProducer(bootstrap_servers=broker.address, api_version=version) as producer:
        for receipt in [producer.send("prices", text.encode()) for text in messages]:
            receipt.get(60)


def commands(command=None, path="streamrisk"):
    command = command or typer.main.get_command(app)
    places = itertools.count(1)
    for parameter in command.params:
        if parameter.param_type_name == "option":
            spellings = parameter.opts + parameter.secondary_opts
        else:  # an argument is typed without its name, so it is known by its place
            spellings = [f"ARGUMENT-{next(places)}"]
        for spelling in spellings:
            yield f"command {path}", spelling
        annotation = inspect.signature(command.callback).parameters[parameter.name].annotation
        for choice in choices_of(annotation):
            yield f"command {path} {spellings[0]} is one of", choice
        if parameter.envvar:
            yield f"command {path} {spellings[0]} is also set by", parameter.envvar
    for name, subcommand in getattr(command, "commands", {}).items():
        yield f"command {path}", name
        yield from commands(subcommand, f"{path} {name}".removeprefix("streamrisk "))


def choices_of(annotation):
    """The values of any enumeration or literal within a type."""
    if isinstance(annotation, enum.EnumType):
        return [member.value for member in annotation]
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in choices_of(part)]


def settings(desk):
    schema = Settings.model_json_schema()

    def walk(node, path):
        if "$ref" in node:
            node = schema["$defs"][node["$ref"].rpartition("/")[2]]
        for member in node.get("anyOf", []) + node.get("oneOf", []):
            yield from walk(member, path)
        properties = dict(node.get("properties", {}))
        if path == "models.NAME" and "method" in properties:
            path = f"models.NAME({properties['method']['const']})"
        for key, inner in properties.items():
            yield f"setting {path or 'file'}", key
            yield from walk(inner, f"{path}.{key}".removeprefix("."))
        if isinstance(node.get("additionalProperties"), dict):
            yield from walk(node["additionalProperties"], f"{path}.NAME")
        if isinstance(node.get("items"), dict):
            yield from walk(node["items"], path)
        for value in node.get("enum", [node["const"]] if "const" in node else []):
            yield f"setting {path} is one of", str(value)

    yield from walk(schema, "")

    # The schema knows only what all kinds of instrument have in common.
    for name, kind in KINDS.items():
        yield "setting instruments.NAME.kind is one of", name
        yield from walk(kind.model_json_schema(), "instruments.NAME")

    # The loader deals with presets and the environment before the schema sees the settings.
    for preset, spec in PRESETS.items():
        desk.document["models"]["mine"] = {"preset": preset}
        yield f"setting models.NAME({spec.method}).preset is one of", preset
        assert desk.settings.model("mine") == spec
    with mock.patch.dict(os.environ, STREAMRISK_HTTP__METRICS="alerting"):
        if desk.settings.http.metrics == "alerting":
            yield "setting from the environment", "STREAMRISK_SECTION__KEY"


def messages(desk, broker):
    """The product has no list of its messages, so it is sent each example in the manual.

    It offers a field if it takes the example, and rejects the same with that field spoilt.
    """
    manual = "".join(page.read_text() for page in sorted(DOCS.glob("*.md")))
    blocks = "".join(re.findall(r"^```json\n(.*?)^```", manual, re.MULTILINE | re.DOTALL))
    examples = [json.loads(line) for line in re.findall(r"^\{.*\}$", blocks, re.MULTILINE)]
    examples += PRICE_MESSAGES
    for example in examples:
        if "portfolio" in example:
            example["portfolio"] = "macro"
    spoilt = [example | {field: [[]]} for example in examples for field in example]
    send(desk, broker, map(json.dumps, examples + spoilt))
    desk.try_to("run", "--once")  # the examples make no portfolio that could be valued

    rejected = [json.loads(text) for (text,) in desk.sql("SELECT payload FROM rejected_messages")]
    for example in examples:
        owner = f"message of type {example['type']}" if "type" in example else "message of no type"
        for field in example:
            if example not in rejected and example | {field: [[]]} in rejected:
                yield owner, field


def json_keys(product):
    desk = product.desk
    forecasts = desk.export("forecasts").query("model == 'default'")
    forecasts.to_csv(desk.folder / "theirs.csv", index=False)
    product.prices.drop(columns="NEWCO").iloc[:120].to_csv(desk.folder / "short.csv")
    evaluation = run_command("evaluate", desk.folder / "theirs.csv", "--json")
    documents = {
        "status": desk.do("status", "--json").out,
        "summary": (product.backtest_folder / "summary.json").read_text(),
        "evaluate": evaluation.out,
        "fit": desk.do("fit", desk.folder / "short.csv", "--json").out,
        "what-if": desk.do("what-if", "--amount", "NEWCO=1000", "--json").out,
    }
    for source, text in documents.items():
        for path, key in keys_of(json.loads(text), ""):
            yield f"json {source} {path}".rstrip(), key


def keys_of(value, path):
    """Each key in a JSON value, with the path of the object that has it.

    What the user has named is written in capitals. So are the two shapes that recur: SCORE is the
    score over one window, and TEST is the result of one backtest.
    """
    if isinstance(value, list):
        for each in value:
            yield from keys_of(each, f"{path}[]")
    elif isinstance(value, dict):
        if "tests" in value and path:
            path = "SCORE"
        for key, inner in value.items():
            name = USER_NAMES.get(key, key)
            is_of_a_test = re.fullmatch(r"SCORE\.tests\.\w+", path)
            yield "TEST" if is_of_a_test else path, name
            inner_path = "SCORE.tests" if key == "tests" else f"{path}.{name}".removeprefix(".")
            yield from keys_of(inner, inner_path)


def files(product):
    for path in sorted(product.backtest_folder.iterdir()):
        yield "file written by backtest", path.name
        if path.suffix == ".csv":
            for column in path.read_text().partition("\n")[0].split(","):
                yield f"file {path.name} columns", column


def exports(desk):
    tables = [name for owner, name in commands() if owner == "command export ARGUMENT-1 is one of"]
    for table in tables:
        for arguments in ([table], [table, "--revisions"]):
            for column in desk.export(*arguments).columns:
                yield f"export {' '.join(arguments)} columns", column


def views(desk):
    for view, columns in view_columns(desk).items():
        for column in columns:
            yield f"view {view} columns", column


def metrics(exposition):
    """Also the values of each label that the product chooses, as against the user."""
    for family in text_string_to_metric_families(exposition):
        if not family.samples:
            yield f"metric {family.type} without labels", family.name
        for sample in family.samples:
            labels = ", ".join(sorted(sample.labels))
            owner = f"by {labels}" if labels else "without labels"
            yield f"metric {family.type} {owner}", sample.name
            for label in sorted(sample.labels.keys() - USER_LABELS):
                yield f"metric label {label} is one of", sample.labels[label]


def alerts():
    for rule in RULES:
        if "alert" in rule:
            yield f"alert of severity {rule['labels']['severity']}", rule["alert"]
        else:
            yield "alert rules also record", rule["record"]


def http_routes(answers):
    for path, answer in answers.items():
        if answer != answers[UNKNOWN_PATH]:
            yield "route", path


def python_api():
    for name in streamrisk.__all__:
        yield "python streamrisk", name
        thing = getattr(streamrisk, name)
        if inspect.isfunction(thing):
            for parameter in inspect.signature(thing).parameters.values():
                is_keyword = parameter.kind is parameter.KEYWORD_ONLY
                yield f"python {name} {'keywords' if is_keyword else 'arguments'}", parameter.name
            continue
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        for attribute in [*(field.name for field in fields), *vars(thing)]:
            if not attribute.startswith("_"):
                yield f"python {name} attributes", attribute
