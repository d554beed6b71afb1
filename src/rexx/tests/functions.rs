use super::{check, check_values};

#[test]
fn arithmetic() {
    check_values(&[
        ("(1.10 + 2.2) (1.3 - 2.07) (1.20 * 3) (2 / 3) (8.0 / 2)", "3.30 -0.77 3.60 0.666666667 4"),
        ("(7 % 2) (-7 // 2) (3.6 // 1.3) (2 ** -3) (-2 ** 2) (2 ** 3 ** 2) (0 ** 0)", "3 -1 1.0 0.125 4 64 1"),
        ("(999999999 + 1) (1e9 - 1) (1.7 ** 8) (37 ** 8)", "1.00000000E+9 1.00000000E+9 69.7575744 3.51247945E+12"),
        (
            "(1e-18 + 0) (1e-19 + 0) (' - 1.0 ' + 0) (1e999999999 + 1)",
            "0.000000000000000001 1E-19 -1.0 1.00000000E+999999999",
        ),
        ("(' 1' = 1.0) ('a ' = ' a') ('a' == 'a ') (10 > 9) (10 >> 9) ('A' < 'a') (1 && 1)", "1 1 0 1 0 1 0"),
        ("'a' + 1", "error 41 line 1"),
        ("1e999999999 * 10", "error 42 line 1"),
        ("0 ** -1", "error 42 line 1"),
        ("1e10 % 1", "error 26 line 1"),
        ("2 ** 0.5", "error 26 line 1"),
        ("1 & 2", "error 34 line 1"),
    ]);
    check(&[
        ("numeric digits 30; say 2 ** 80; numeric digits; say digits()", "1208925819614629174706176|9"),
        (
            "numeric form engineering; say 1e10 * 1 form(); numeric form value 'S'; say form()",
            "10E+9 ENGINEERING|SCIENTIFIC",
        ),
        ("numeric fuzz 1; say (1.00000001 = 1) fuzz()", "1 1"),
        ("numeric digits 2; say 99 + 2 length(left('', 123))", "1.0E+2 123"),
        ("numeric fuzz 9", "error 33 line 1"),
    ]);
}

#[test]
fn strings() {
    check_values(&[
        ("abbrev('PRINT', 'PR') abbrev('PRINT', 'PR', 3) compare('ab ', 'ab') compare('ab', 'ac')", "1 0 0 2"),
        ("center('a', 4, '*') centre('abcde', 2) left('a', 3, '.') right('abc', 2)", "*a** bc a.. bc"),
        ("changestr('aa', 'aaaaa', 'b') countstr('aa', 'aaaaa') countstr('', 'a') copies('ab', 2)", "bba 2 0 abab"),
        ("delstr('abcd', 2, 2) insert('x', 'ab', 3, 2, '.') overlay('x', 'abc', 2)", "ad ab.x. axc"),
        ("pos('b', 'abab', 3) lastpos('ab', 'abab', 3) index('abab', 'b') length('¬')", "4 1 2 2"),
        (
            "reverse('abc') strip('..a.', 'L', '.') substr('abc', 3, 2, '-') upper('ab') lower('AB', 2)",
            "cba a. c- AB Ab",
        ),
        ("translate('ab') translate('abc', 'x', 'ab', '-') translate('ab', , , '.')", "AB x-c .."),
        ("verify('12a', '0123') verify('ab1', '1', 'M') xrange('a', 'c') length(xrange())", "3 3 abc 256"),
        ("left('a')", "error 40 line 1"),
        ("length(1, 2)", "error 40 line 1"),
        ("substr('a', 0)", "error 40 line 1"),
        ("left('a', 1, 'xx')", "error 40 line 1"),
        ("strip('a', '')", "error 40 line 1"),
    ]);
}

#[test]
fn words() {
    check_values(&[
        ("word('a bc', 2) words(' a b ') wordindex('a  b', 2) wordlength('a bc', 2)", "bc 2 4 2"),
        ("subword('a b  c d', 2, 2)'/'delword('a b  c', 2, 1)'/'space(' a  b ', 2, '-')", "b  c/a c/a--b"),
        ("wordpos('b  c', 'ab c b c') wordpos('a', 'a b a', 2) find('a b c', 'c') wordpos('', 'a')", "3 3 3 0"),
        ("justify('a b c', 8, '+') justify('ab cd ef', 6, '+') justify('a', 3, '+')", "a+++b++c ab++cd a++"),
    ]);
}

#[test]
fn conversions() {
    check_values(&[
        ("b2x('1 0000') x2b('a 01') c2x('A') x2c('41') c2d('A') d2c(65)", "10 101000000001 41 A 65 A"),
        (
            "c2d('FF'x, 1) c2d('FF'x, 2) x2d('81', 2) x2d('81', 1) d2x(-1, 3) d2x(0) d2x(257, 2)",
            "-1 255 -127 1 FFF 0 01",
        ),
        ("c2x(bitand('F1F1'x, '1F'x) || bitor('01'x, , '10'x) || bitxor('0F'x, 'FF'x))", "11F111F0"),
        ("datatype(' 1e3 ') datatype('') datatype(1.5, 'W') datatype('a.1', 'S') datatype('', 'X')", "NUM CHAR 0 1 1"),
        ("d2x(-1)", "error 40 line 1"),
        ("x2d('FFFFFFFF')", "error 40 line 1"),
        ("b2x('1 0')", "error 40 line 1"),
    ]);
}

#[test]
fn numbers() {
    check_values(&[
        ("abs(-1.50) sign(-3) sign(0.0) max(1, 3.0, 3) min(2, -1e1)", "1.50 -1 0 3.0 -10"),
        ("trunc(1.99) trunc(1, 2) trunc(-0.5) trunc(3e-5, 1) trunc(1e12)", "1 1.00 0 0.0 1000000000000"),
        ("'<'format(3.14159, 3, 2) format(-0.04, , 1) format(0.180, 1) format(9.99, , 0)", "<  3.14 0.0 0.180 10"),
        ("format(12345.678, , 2, 2, 2) format(9999, , 1, , 0) format(1e12, , , 0)", "1.23E+04 1.0E+4 1000000000000"),
        ("format(1.5, , , 2, 0)'>' format(0.00123, , , , 2)", "1.5    > 1.23E-3"),
        ("format(123, 2)", "error 40 line 1"),
        ("random(5, 5) (random(, , 7) = random(, , 7)) (random(3) <= 3)", "5 1 1"),
        ("random(2, 1)", "error 40 line 1"),
    ]);
}

#[test]
fn dates_and_times() {
    check_values(&[
        ("date() date('B') date('C') date('D') date('E') date('J')", "5 Mar 2024 738949 8831 65 05/03/24 24065"),
        ("date('M') date('O') date('S') date('U') date('W')", "March 24/03/05 20240305 03/05/24 Tuesday"),
        (
            "date('S', '1 jan 2000') date('S', 0, 'B') date('S', 60, 'D') date('S', 99365, 'J')",
            "20000101 00010101 20240229 19991231",
        ),
        ("date('S', '01/02/73', 'E') date('S', '01/02/74', 'U') date('S', 1, 'C')", "20730201 19740102 20000101"),
        ("date('S', , , '-') date('U', '2024-12-31', 'S', '', '-')", "2024-03-05 123124"),
        ("date('S', '20230229', 'S')", "error 40 line 1"),
        ("date('S', 367, 'D')", "error 40 line 1"),
        ("date('S', 3652059, 'B')", "error 40 line 1"),
        ("time() time('C') time('H') time('L') time('M') time('S')", "14:07:09 2:07pm 14 14:07:09.123456 847 50829"),
        ("time('N', '12:30am', 'C') time('C', 720, 'M') time('S', '01:00:01')", "00:30:00 12:00pm 3601"),
        ("time('N', '24:00:00')", "error 40 line 1"),
    ]);
    check(&[(
        "say time('E'); address syscall 'sleep 1.5'; say time('R'); say time('E')",
        "0|slept 1.5s|1.500000|0.000000",
    )]);
}

#[test]
fn the_state_of_the_script() {
    check_values(&[
        ("arg() arg(1) userid() externals() linesize() '<'condition()'>'", "1 first second TESTER 0 131 <>"),
        ("errortext(41) sourceline() left(sourceline(1), 3)", "Bad arithmetic conversion 1 say"),
        ("value('a', 1) a value('b.a') symbol('a') symbol('b') symbol(2) symbol('*')", "A 1 B.1 VAR LIT LIT BAD"),
        ("value('HOME', , 'ENVIRONMENT')", "error 40 line 1"),
        ("sourceline(2)", "error 40 line 1"),
    ]);
}
