//! No script crashes or stalls its thread.

use super::{check, check_values, ending, output};
use crate::rexx::limits::{EXPRESSION_DEPTH, NAME_BYTES, SOURCE_BYTES};
use proptest::{
    collection::vec,
    prelude::*,
    sample::select,
    test_runner::{Config, RngSeed},
};

#[test]
fn the_deepest_recursion_fits_the_stack() {
    let nested = |depth: usize, inner: &str| format!("{}{inner}{}", "abs(".repeat(depth), ")".repeat(depth));
    // Six evaluations for each call reach both limits together, and the trap then parses the deepest expression.
    let deepest = format!("interpret 'x = {}'", nested(EXPRESSION_DEPTH - 1, "1"));
    let worst = format!("f: signal on syntax; do i = 1 until {}; end; syntax: {deepest}; exit 0", nested(5, "f()"));
    assert!(["exit 0", "error 11 line 1"].contains(&output(worst.as_bytes()).as_str()));
    check(&[
        ("f: call f", "error 11 line 1"),
        ("f: return 1 + f()", "error 11 line 1"),
        ("x = 'interpret x'; interpret x", "error 11 line 1"),
        ("error: call on error; 'error'", "error 11 line 1"),
        (&format!("f: return {}", nested(EXPRESSION_DEPTH - 2, "f()")), "error 11 line 1"),
        (&format!("say {}", nested(EXPRESSION_DEPTH, "1")), "error 11 line 1"),
        (&format!("say {}1", "-".repeat(5000)), "error 11 line 1"),
    ]);
}

#[test]
fn long_is_not_deep() {
    check(&[
        (&format!("say 0{}", "+1".repeat(5000)), "5000"),
        (&format!("{}say 1", "if 0 then nop; else ".repeat(2000)), "1"),
        (&format!("{}say 1{}", "do 1;".repeat(2000), ";end".repeat(2000)), "1"),
    ]);
}

#[test]
fn sizes_are_bounded() {
    check(&[
        (&" ".repeat(SOURCE_BYTES + 1), "error 5 line 1"),
        (&"a".repeat(NAME_BYTES + 1), "error 30 line 1"),
        ("t = copies('x', 5000); a.t = 1", "error 30 line 1"),
        ("address value copies('x', 300)", "error 29 line 1"),
        ("numeric digits 1001", "error 5 line 1"),
        ("x = 'x'; do forever; x = x || x; end", "error 5 line 1"),
        ("interpret copies(';', 1e6)", "error 5 line 1"),
    ]);
    let too_long = [
        "copies('ab', 999999999)",
        "left('', 1e8)",
        "right('', 1e8)",
        "center('', 1e8)",
        "substr('', 1, 1e8)",
        "insert('', '', 1e8)",
        "overlay('', '', 1, 1e8)",
        "space('a b', 1e8)",
        "justify('', 1e8)",
        "d2x(1, 1e8)",
        "d2c(1, 1e8)",
        "trunc(1e999999999)",
        "format(1e-999999999, , , 0)",
        "format(1, 1e8)",
        "changestr('a', 'aaa', copies('b', 1e7))",
        "c2x(copies('a', 1e7))",
    ];
    check_values(&too_long.map(|call| (call, "error 5 line 1")));
}

#[test]
fn memory_is_bounded_wherever_it_is_held() {
    let with_megabyte = |script: &str| output(format!("m = copies('x', 1e6); {script}").as_bytes());
    for script in [
        "do i = 1; a.i = m; end",
        "do forever; queue m; end",
        "do i = 1; call value 'v'i, m; end",
        "f: call f m",
        "f: return m || f()",
        "call g; g: procedure expose m; own = m; call g",
    ] {
        assert_eq!(with_megabyte(script), "error 5 line 1", "{script}");
    }
    let given_back =
        "do 80; a.1 = m; drop a.; push m; parse pull .; call f m; end; exit 0; f: procedure; v = arg(1); return";
    assert_eq!(with_megabyte(given_back), "exit 0");
}

#[test]
fn huge_operands_take_little_time() {
    check(&[
        ("say 1.0000001 ** 999999999", "2.68810343E+43"),
        ("say 9e999999999 // 7", "error 26 line 1"),
        ("say 7 // 9e999999999 (1e-999999999 < 1e999999999)", "7 1"),
        ("numeric digits 1000; say length((1 + 1 / 3e20) ** 999999999)", "1001"),
        ("say c2d(copies('z', 1e5))", "error 40 line 1"),
        ("a = copies('a ', 3e4); say wordpos(a 'b', a a) pos(a'b', a || a) lastpos('b'a, a || a)", "0 0 0"),
    ]);
}

#[test]
fn a_loop_that_traps_halt_is_still_stopped() {
    check(&[
        ("'impatient'; do forever; end", "error 4 line 1"),
        ("signal on halt; 'impatient'; halt: signal on halt; do forever; end", "stopped"),
        ("call on halt; 'impatient'; do forever; end; halt: do forever; end", "stopped"),
        ("signal on syntax; 'impatient'; syntax: signal on syntax; signal syntax", "stopped"),
    ]);
}

#[test]
fn one_long_clause_is_interrupted() {
    let clause = "+ length(reverse(m))".repeat(1000);
    check(&[(&format!("m = copies('x', 1e5); call on halt; 'impatient'; say 0 {clause}; halt: return"), "stopped")]);
}

const TOKENS: &str = "do end if then else select when otherwise to by for while until forever leave iterate call \
    return exit procedure expose signal on off value name syntax error halt novalue interpret address tso drop upper \
    trace i parse var arg with pull push queue numeric digits fuzz say a a. a.b f f: f( ( ) , ; ; ; ; ; ; = = + - * / \
    // ** % || & \\ < . 0 1 2 1e9 'x' '' 'a=1' 'ff'x /* */ ' \n";

const FUNCTIONS: &str = "abbrev abs arg b2x bitand c2d c2x center changestr compare condition copies countstr d2c d2x \
    datatype date date date delstr delword errortext find format format format index insert justify lastpos left lower \
    max overlay pos random right sign sourceline space strip substr subword symbol time time trace translate trunc \
    value verify word wordindex wordpos x2b x2c x2d xrange";

const VALUES: &str = ",,,,'',' ',0,0,1,1,2,7,-1,0.5,9.99,'a b  c','B','C','D','J','L','N','S','ff'x,'12:00am',\
    '1 Jan 0001',999999999,9223372036854775807,99999999999999,'9e999999999','-1e-999999999'";

fn words(list: &'static str, separator: char) -> impl Strategy<Value = &'static str> {
    select(list.split(separator).collect::<Vec<_>>())
}

fn seeded() -> Config {
    Config { cases: 1000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn no_bytes_panic(source in vec(any::<u8>(), 0..12)) {
        ending(&source);
    }

    #[test]
    fn no_tokens_panic(tokens in vec(words(TOKENS, ' '), 0..10)) {
        ending(format!("call on halt; 'impatient'; {}; halt: return", tokens.join(" ")).as_bytes());
    }

    #[test]
    fn no_arguments_panic(name in words(FUNCTIONS, ' '), values in vec(words(VALUES, ','), 0..6), digits in 1..25) {
        ending(format!("numeric digits {digits}; call {name} {};", values.join(",")).as_bytes());
    }

    #[test]
    fn no_operands_panic(
        values in vec(words(VALUES, ','), 2),
        operator in words("+ - * / % // ** <", ' '),
        digits in 1..25,
    ) {
        ending(format!("numeric digits {digits}; say ({}) {operator} ({})", values[0], values[1]).as_bytes());
    }
}
