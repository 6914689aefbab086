"""Weights as text, where a point or a comma may mark decimals or thousands."""

import re
from collections.abc import Callable

import numpy as np

from dpdlp.errors import InputError
from dpdlp.graphs.reading.batch import checked_weights
from dpdlp.graphs.reading.notes import Notes

_THOUSANDS = r"[1-9]\d{0,2}%s\d{3}$"
_FORMS = {
    "point": r".*\..*",
    "comma": r".*,.*",
    "decimal point": rf"(?!{_THOUSANDS % '[.]'}).*\..*",
    "decimal comma": rf"(?!{_THOUSANDS % ','}).*,.*",
    "whole": r"[1-9]\d*",
    "padded": r"[1-9]\d{0,2}\.\d\d0",  # no program writes 1.200 for a fraction beside a bare 850
}


def read_weights(
    fields: list[str], separator: str, where: Callable[[int], str], notes: Notes
) -> np.ndarray:
    """The weights, with either mark read as decimal. `check_weight_forms` judges that later."""
    text = "\n".join(fields)
    # Semicolons come from countries where a point marks thousands, and spaces and commas never do.
    forms = _FORMS | {"padded": _THOUSANDS % "[.]"} if separator == ";" else dict(_FORMS)
    if separator in (" ", ","):
        del forms["padded"]
    found = {
        form: match
        for form, pattern in forms.items()
        if form not in notes.weight_forms
        and (form == "whole" or ("," if "comma" in form else ".") in text)
        and (match := re.search(f"(?m)^{pattern}$", text))
    }
    for form, match in sorted(found.items(), key=lambda item: item[1].start()):
        place = min(text.count("\n", 0, match.start()), len(fields) - 1)
        notes.weight_forms[form] = where(place), match[0]
    if "," in text or not text.isascii():
        fields = [field.replace(",", ".").replace("\N{MINUS SIGN}", "-") for field in fields]
    try:
        return checked_weights(np.fromiter(map(float, fields), np.float64, len(fields)), where)
    except (ValueError, InputError):  # again, for a message that shows the field as it is written
        return checked_weights([field or None for field in fields], where)


def check_weight_forms(notes: Notes) -> None:
    """Refuse weights that leave open what their marks mean, once all the parts are read."""
    forms = notes.weight_forms
    advice = "save the weights without thousands separators, or with four decimals"
    if "point" in forms and "comma" in forms:
        place, _ = forms[max("point", "comma", key=list(forms).index)]
        raise InputError(f"{place}: the weights have both points and commas; {advice}")
    # Where every weight has a point and three digits, both readings give the same ranks.
    for mark, form in (("comma", "comma"), ("point", "padded" if "whole" in forms else None)):
        if form in forms and f"decimal {mark}" not in forms:
            place, weight = forms[form]
            raise InputError(
                f"{place}: the {mark} in the weight {weight} could mark decimals or thousands; "
                f"{advice}"
            )
