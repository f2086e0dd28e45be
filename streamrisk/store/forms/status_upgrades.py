"""The steps that bring a stored status from each earlier format to the next."""

from streamrisk.store.forms.upgrade import Document


def from_format_1(old: Document) -> Document:
    for model in old["models"]:
        for at in model["levels"]:
            at["uncalibrated"] = None
            for score in (*at["windows"].values(), *(at["actual"] or {}).values()):
                score["deciding_exceptions"] = score["exceptions"]
    return old | {"forecast_for": None, "second_opinion": None, "earlier_flags": []}


def from_format_2(old: Document) -> Document:
    return old | {"holdings": None}


def from_format_3(old: Document) -> Document:
    for line in old["holdings"] or ():
        line.update(delta=None, gamma=None, vega=None, dv01=None)
    return old
