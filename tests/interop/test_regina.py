"""Our REXX against Regina's: the programs in rexx/, and seeded random clauses. None of them sends a command."""

import random
import re
from collections.abc import Callable
from decimal import Decimal, InvalidOperation, localcontext
from pathlib import Path

from harness.case import Case
from harness.process import run

Dice = random.Random

# Prints one line for each clause: what it says, or the number of its error.
DRIVER = """
exit
try: procedure
  signal on syntax
  interpret arg(1)
  return
syntax: say 'error' rc
  return
"""
COMPARISONS = r"= \= == \== < > <= >= << >> <<= >>= <> >< \< \>"


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def text(dice: Dice) -> str:
    return literal("".join(dice.choices("aabbcX1.   ", k=dice.randrange(14))))


def short(dice: Dice) -> str:
    return literal(dice.choice(["a", "b", "ab", " ", "a b", "c", "X", ".", ""]))


def number(dice: Dice, most: int = 6) -> str:
    digits = "".join(dice.choices("0012345567899", k=dice.randint(1, most)))
    if dice.random() < 0.5:
        point = dice.randint(0, len(digits))
        digits = f"{digits[:point]}.{digits[point:]}"
    exponent = f"E{dice.randint(-12, 12)}" if dice.random() < 0.15 else ""
    return literal(dice.choice(["", "", "-"]) + digits + exponent)


def arithmetic(dice: Dice) -> str:
    digits = dice.choice([3, 5, 9, 9, 12, 20, 40])
    operator = dice.choice(["+", "-", "*", "/", "%", "//", "**", "<", "=", ">="])
    left, right = number(dice, digits), number(dice, digits)
    if operator == "**":
        # Regina works out a power without the extra digits that the standard asks for, so only exact ones are
        # compared. It never finishes a negative power of zero.
        power = dice.randint(0, min(digits, 9))
        left, right = number(dice, digits // max(power, 1)), str(power)
    elif operator == "*":
        # Regina rounds a product one digit at a time, so that a rest of .45 goes up.
        with localcontext(prec=100):
            product = Decimal(left.strip("'")) * Decimal(right.strip("'"))
        if re.match("4+[5-9]", "".join(map(str, product.as_tuple().digits[digits:]))):
            return arithmetic(dice)
    form = dice.choice(["scientific", "scientific", "engineering"])
    return f"numeric digits {digits}; numeric form {form}; say {left} {operator} {right}"


def expression(dice: Dice) -> str:
    def value(depth: int) -> str:
        if depth == 0 or dice.random() < 0.25:
            # Minus stands only before these: Regina negates 0 to a -0 that is not equal to it.
            return dice.choice(["0", "1", "1", "2", "3", "7", "10", "-2", "-(3)", "'1'", "' 2 '", "'a'", "''"])
        if dice.random() < 0.2:
            return f"{dice.choice(['', '', '+'])}({dice.choice([value, truth])(depth - 1)})"
        operator = dice.choice(["+", "-", "*", "+", "-", "*", "%", "//", "||", ""])
        return f"{value(depth - 1)} {operator} {value(depth - 1)}"

    # Logical operators get only 0 and 1: Regina refuses a word with error 41, where the standard has 34.
    def truth(depth: int) -> str:
        if depth == 0:
            return dice.choice(["0", "1", "\\0", "\\1"])
        if dice.random() < 0.4:
            return f"{truth(depth - 1)} {dice.choice(['&', '|', '&&'])} {truth(depth - 1)}"
        operator = dice.choice(COMPARISONS.split())
        return f"{value(depth - 1)} {operator} {value(depth - 1)}"

    return f"numeric digits 30; say {dice.choice([value, truth])(3)}"


def template(dice: Dice) -> str:
    names = ["a", "b", "c", "d", "e"]
    parts = []
    for name in names:
        parts.append(dice.choice([name, name, name, "."]))
        column = dice.randint(1, 9)
        patterns = [short(dice), short(dice), "(p)", f"{column}", f"={column}", f"+{column}", f"-{column}", "+(n)"]
        parts.extend(dice.choices(patterns, k=dice.choice([0, 0, 1, 1, 2])))
    shown = " || '|' || ".join(names)
    fold = dice.choice(["", "", "upper"])
    return f"p = {short(dice)}; n = 2; parse {fold} value {text(dice)} with {' '.join(parts)}; say {shown}"


def one_of(*choices: str) -> Callable[[Dice], str]:
    return lambda dice: literal(dice.choice(choices))


KINDS: dict[str, Callable[[Dice], str]] = {
    "text": text,
    "short": short,
    "number": number,
    "count": lambda dice: dice.choice([*map(str, range(9)), "1", "2", "3", "12", "2.0", "-1", "1.5", "'x'"]),
    "whole": lambda dice: str(dice.randint(-300, 70000)),
    "pad": one_of(*"*-.a *-.a ", "", "ab"),
    "bytes": lambda dice: f"'{dice.randbytes(dice.randrange(4)).hex()}'x",
    "hex": lambda dice: literal("".join(dice.choices("0178aFf0178aFf G", k=dice.randrange(7)))),
    "bits": lambda dice: literal("".join(dice.choices("0101010101010101 2", k=dice.randrange(11)))),
    "any": lambda dice: dice.choice([text, short, number, KINDS["hex"], KINDS["bits"]])(dice),
    "side": one_of("B", "l", "Trailing", "x"),
    "match": one_of("M", "n", "Match", "x"),
    "type": one_of(*"ABLMNSUWX"),
}

# Arguments after the bar may be left out. JUSTIFY is not here, as Regina's writes outside its buffer.
FUNCTIONS = """
abbrev text short | count;  abs number |;  b2x bits |;  bitand bytes | bytes pad;  bitor bytes | bytes pad
bitxor bytes | bytes pad;  c2d bytes | count;  c2x bytes |;  center text count | pad;  changestr short text short |
compare text text | pad;  copies short count |;  countstr short text |;  d2c whole | count;  d2x whole | count
datatype any | type;  delstr text count | count;  delword text count | count;  find text short |
format number | count count count count;  index text short | count;  insert short text | count count pad
lastpos short text | count;  left text count | pad;  length text |;  lower text |
max number number number |;  min number number |;  overlay short text | count count pad;  pos short text | count
reverse text |;  right text count | pad;  sign number |;  space text | count pad;  strip text | side pad
substr text count | count pad;  subword text count | count;  translate text | short short pad;  trunc number | count
upper text |;  verify text short | match count;  word text count |;  wordindex text count |;  wordlength text count |
wordpos short text | count;  words text |;  x2b hex |;  x2c hex |;  x2d hex | count;  xrange pad pad |
"""
SIGNATURES = [entry.split("|") for entry in FUNCTIONS.strip().replace("\n", ";").split(";")]

MISREAD_BY_REGINA = [
    # It does not check that blanks stand between whole nibbles or bytes.
    r"(b2x|x2b)\('.*\S +\S.*'\)",
    # It ignores a pad that comes without tables, where the standard turns every character into the pad.
    r"translate\('[^']*',,,.*",
    # It keeps the sign of a fraction that is cut to zero, and gives a very small one too many zeros.
    r"trunc\('(-0*\.|[^']*E-|-?0*\.0).*",
    # It drops the zeros that end a fraction or a mantissa, which adding 0 would keep.
    r"format\('[^']*0\.?(E[^']*)?'(,[^,]*(,,.*)?)?\)",
    # It does not let a long fraction trigger an exponent, nor a width of 0 forbid one that the trigger asks for.
    r"format\('[^']*(\.|E-)[^']*'(,[^,]*){3},[0-5](\.0)?\)",
    r"format\('[^']*'(,[^,]*){2},0,0\)",
    # It gives a small number an exponent sooner than TSO/E does.
    r"format\('[^']*E-.*",
]


def function(dice: Dice) -> str:
    (name, *required), optional = map(str.split, dice.choice(SIGNATURES))
    arguments = [KINDS[kind](dice) for kind in required]
    arguments += [KINDS[kind](dice) if dice.random() < 0.6 else "" for kind in optional]
    call = f"{name}({','.join(arguments).rstrip(',')})"
    if any(re.fullmatch(pattern, call) for pattern in MISREAD_BY_REGINA):
        return function(dice)
    binary = name in {"bitand", "bitor", "bitxor", "d2c", "x2c", "xrange"}
    return f"say c2x({call})" if binary else f"say '[' || {call} || ']'"


def calendar(dice: Dice) -> str:
    if dice.random() < 0.5:
        form = dice.choice("CHLMNS")
        given = f"time('{form}', {dice.randrange(86400)}, 'S')"
        return f"say {given} time('{dice.choice('CHLMNS')}', {given}, '{form}')"
    form = dice.choice("BNS")
    given = f"date('{form}', {dice.randint(600_000, 800_000)}, 'B')"
    return f"say {given} date('{dice.choice('BDEMNOSUW')}', {given}, '{form}')"


def agree(clause: str, ours: str, theirs: str) -> bool:
    """Equal, or the same number where Regina is known to spell it otherwise."""
    if ours == theirs:
        return True
    # Where a clause has both errors, Regina refuses a left operand before it divides by zero in the right one.
    if (ours, theirs) == ("error 42", "error 41"):
        return clause.startswith("numeric digits 30;")
    try:
        value, other = Decimal(ours.strip("[]")), Decimal(theirs.strip("[]"))
    except InvalidOperation:
        return False
    # TSO/E writes up to twice NUMERIC DIGITS places after the point. Regina turns to an exponent below 1E-6.
    small = ("E-" in ours) != ("E-" in theirs)
    # Regina keeps the exponent of an argument, where adding 0 would write the number out.
    unchanged = "E+" in theirs and re.search(r"(abs|max|min)\(", clause) is not None
    # Regina drops the zeros that end a remainder (3.6 // 1.3 is 1.0), and keeps those of a large quotient or power.
    zeros = "numeric form" in clause and (" // " in clause or ("0E+" in theirs and re.search(r" (/|\*\*) ", clause)))
    return value == other and bool(small or unchanged or zeros)


class Regina(Case):
    def outputs(self, program: Path) -> tuple[list[str], list[str]]:
        """Ours, and Regina's."""
        ours, theirs = run([self.binary(), "rexx", program]), run(["regina", "-r", program])
        return ours.decode("latin-1").split("\n"), theirs.decode("latin-1").split("\n")

    def compare(self, generate: Callable[[Dice], str], count: int) -> None:
        dice = Dice(generate.__name__)
        clauses = [generate(dice) for _ in range(count)]
        source = "".join(f'call try "{clause}"\n' for clause in clauses) + DRIVER
        ours, theirs = self.outputs(self.file("random.rexx", source.encode()))
        results = zip(clauses, ours[:-1], theirs[:-1], strict=True)
        differences = ["{}: {!r}, but Regina {!r}".format(*result) for result in results if not agree(*result)]
        if differences:
            self.fail(f"{len(differences)} of {count} differ:\n" + "\n".join(differences[:40]))

    def test_programs(self) -> None:
        for program in sorted(Path(__file__).with_name("rexx").glob("*.rexx")):
            with self.subTest(program.name):
                self.assertEqual(*self.outputs(program))

    def test_arithmetic(self) -> None:
        self.compare(arithmetic, 5000)

    def test_expressions(self) -> None:
        self.compare(expression, 4000)

    def test_templates(self) -> None:
        self.compare(template, 4000)

    def test_functions(self) -> None:
        self.compare(function, 10000)

    def test_dates_and_times(self) -> None:
        self.compare(calendar, 2000)
