"""How journals write what the code spells out: Greek letters for parameters, and headings for the columns of tables.

All of it is Unicode text, so that LaTeX, HTML and figures show the same symbols.
"""

import re

_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron "
    "pi rho varsigma sigma tau upsilon phi chi psi omega"
)
_ALPHA = 0x3B1  # the code point from which those letters follow in order
GREEK = {name: chr(_ALPHA + i) for i, name in enumerate(_NAMES.split()) if name != "omicron"}
_LETTERS = GREEK | dict.fromkeys(("lam", "lamb", "lambd", "lamda", "lmbda"), GREEK["lambda"])
SUBSCRIPTS = "".join(chr(0x2080 + digit) for digit in range(10))
_TO_SUBSCRIPTS = str.maketrans("0123456789", SUBSCRIPTS)
# A letter's name as a word of its own, unless it names a family, a sample or a level of a factor.
_WORD = re.compile(
    rf"(?<![\w=\['\"./])({'|'.join(_LETTERS)})_?(\d*)(?![\w(:-]| (?:distribution|famil|function|prior))",
    re.ASCII,
)

_HEADINGS = {
    **{
        name: name.upper()
        for name in ("se", "sd", "mse", "rmse", "mae", "mcse", "aic", "bic", "hqic", "ks", "ad")
    },
    "a_star": "A*",
    "aicc": "AICc",
    "coverage": "CP",
    "cvm": "CvM",
    "ess": "Bulk ESS",
    "ess_tail": "Tail ESS",
    "high": "Upper",
    "hpd_high": "HPD upper",
    "hpd_low": "HPD lower",
    "ks_p": "KS p-value",
    "length": "AL",
    "loglik": "log L",
    "low": "Lower",
    "nll": "\N{MINUS SIGN}log L",
    "p_bootstrap": "Bootstrap p-value",
    "p_classical": "Classical p-value",
    "p_value": "p-value",
    "ratio_high": "Ratio upper",
    "ratio_low": "Ratio lower",
    "relative_error": "MRE",
    "rhat": "R-hat",
    "ttt": "Scaled TTT",
    "w_star": "W*",
}
# The other columns of the package's tables, whose headings are their names with a capital.
_WORDS = (
    "acceptance at_risk bias boundary cell conditional_on criterion density determinant divergences duration estimate "
    "estimates estimator exact excess_kurtosis expected explanation extropy failed failures family flagged interval "
    "kurtosis left loss lower lower_quartile max mean median message min mode not_converged observed parameter period "
    "probability rank ratio reason relative_bias replicate replicated right risk scheme skewness statistic status sum "
    "survival target test time trace true unidentified units unreliable upper upper_quartile used value variance"
)
_HEADINGS |= {word: word.replace("_", " ").capitalize() for word in _WORDS.split()}
# The words by which the notes under a table refer to its columns, and their sign for a limit.
_IN_NOTES = {
    "low to high is the": "Lower and Upper are the ends of the",
    "low is the one-sided": "Lower is the one-sided",
    "high is the one-sided": "Upper is the one-sided",
    " transformed interval": " Wald interval, on the log or logit scale where the range is bounded",
    "hpd is the": "HPD is the",
    " -> inf": " \N{RIGHTWARDS ARROW} \N{INFINITY}",
    " -> ": " \N{RIGHTWARDS ARROW} ",
    "p_bootstrap": "Bootstrap p-value",
    "p_classical": "The classical p-value",
}


def with_symbols(text: str) -> str:
    """Return the text with a Greek letter for each name of one, and any number after that as a subscript."""
    return _WORD.sub(lambda match: _LETTERS[match[1]] + match[2].translate(_TO_SUBSCRIPTS), text)


def label_with_symbols(label: str) -> str:
    """Return a target's label with its symbols. The name of a sample or a condition at its end is left as it is."""
    quantity, *place = re.split(r"(?= of | at )", label, maxsplit=1)
    return "".join([with_symbols(quantity), *place])


def known_heading(column: str) -> str | None:
    """Return a journal's heading for a column that the package names, such as "HPD lower" for `hpd_low`, or None."""
    measure, is_error, _ = column.partition("_mcse")
    heading = _HEADINGS.get(measure.replace(" ", "_"))
    return f"MCSE of {heading}" if heading and is_error else heading


def note_with_symbols(note: str) -> str:
    """Return a table's note with the symbols and the headings that the table has in a journal."""
    for words, written in _IN_NOTES.items():
        note = note.replace(words, written)
    return with_symbols(note)
