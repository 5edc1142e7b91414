"""Tells the errors that Python 3 gives for a script in Python 2, and their cures."""

import re

# For a syntax error, the pattern is also tried on the line itself.
_CURES: tuple[tuple[type[Exception], str, str], ...] = (
    (SyntaxError, r"(?m)call to 'print'|^\s*print\s+[^\s(=]", "write print(...) with parentheses"),
    (SyntaxError, "call to 'exec'", "write exec(...) with parentheses"),
    (SyntaxError, r"(?m)^\s*except\s.*,\s*\w+\s*:", "write 'except Error as name:'"),
    (SyntaxError, r"(?m)^\s*raise\s+\w+\s*,", "write raise Error(message)"),
    (SyntaxError, "leading zeros in decimal", "drop the zeros in front, or write 0o for octal"),
    (SyntaxError, r"(?m)^[^#'\"]*\b[0-9]+L\b", "drop the L after the number"),
    (SyntaxError, r"(?m)^[^#'\"]*<>", "write != for <>"),
    (SyntaxError, r"(?m)^[^#'\"]*`.+`", "write repr(x) for `x`"),
    (TabError, "", "indent with spaces alone, eight for each tab"),
    (NameError, "'xrange'", "write range for xrange"),
    (NameError, "'raw_input'", "write input for raw_input"),
    (NameError, "'(unicode|basestring)'", "write str in its place"),
    (NameError, "'long'", "write int for long"),
    (NameError, "'reduce'", "import reduce from functools"),
    (NameError, "'execfile'", "import the file instead"),
    (AttributeError, "'(iter|view)(items|keys|values)'", "write items(), keys() or values()"),
    (AttributeError, "'has_key'", "write 'key in mapping'"),
    (AttributeError, "'maxint'", "write sys.maxsize"),
    (
        TypeError,
        "'float' object cannot be interpreted as an int|indices must be .*float",
        "divide with //, not /",
    ),
    (TypeError, r"Did you mean \"print\(", "write print(..., file=...)"),
    (
        Exception,
        r"'(range|map|filter|zip|dict_(keys|values|items))'( object (?!is not callable)| and )",
        "put list(...) around it",
    ),
    (
        ImportError,
        "named '(ConfigParser|Queue|SocketServer|Tkinter)'",
        "write the module's name in lower case",
    ),
    (
        ImportError,
        "named '(cPickle|c?StringIO|commands|httplib|urllib2|urlparse|thread|sets)'",
        "import the module that replaced it",
    ),
)


def python2_cure(error: BaseException) -> str | None:
    """What to change, if the error is one that only a script in Python 2 is likely to get."""
    text = f"{error}\n{error.text or ''}" if isinstance(error, SyntaxError) else str(error)
    return next(
        (cure for kind, sign, cure in _CURES if isinstance(error, kind) and re.search(sign, text)), None
    )
