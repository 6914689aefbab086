"""The words that open a section, and those that announce more than a linear program."""

ROW_SECTIONS = {"ROWS", "LAZYCONS", "DELAYEDROWS", "USERCUTS", "MODELCUTS"}
SYNONYMS = {"OBJSENS": "OBJSENSE", "RANGE": "RANGES", "BOUND": "BOUNDS"}
UNSUPPORTED = {
    "QUADOBJ": "quadratic terms",
    "QUADS": "quadratic terms",
    "QMATRIX": "quadratic terms",
    "QSECTION": "quadratic terms",
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "conic constraints",
    "SOS": "SOS constraints",
    "SETS": "SOS constraints",
    "'SOSORG'": "SOS constraints",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear objectives",
    "PWLNAM": "piecewise-linear constraints",
    "PWLCON": "piecewise-linear constraints",
    "SCENARIOS": "multiple scenarios",
}
SECTIONS = {
    *("NAME", "OBJSENSE", "OBJNAME", "REFROW", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA"),
    *ROW_SECTIONS,
    *SYNONYMS,
    *UNSUPPORTED,
}
MAXIMIZES = {
    stem + ending: stem == "MAX" for stem in ("MAX", "MIN") for ending in ("", "IMIZE", "IMISE")
}


def refusal(*words: str) -> str | None:
    """The message for the first of `words` that announces more than a linear program."""
    for word in map(str.upper, words):
        if word in UNSUPPORTED:
            return f"{UNSUPPORTED[word]} ({word}) are not supported"
    return None
