//! What passes between a script and its host.

use super::{check, ending};
use crate::rexx::{Ending, Program};

#[test]
fn commands() {
    check(&[
        ("'echo' 1 + 1; say rc", "HOST: echo 2|0"),
        (
            "address one; address value 'two'; 'echo'; address; 'echo'; address x 'echo'; say address()",
            "TWO: echo|ONE: echo|X: echo|ONE",
        ),
        ("address ('a'); address tso 'echo'; say address()", "TSO: echo|A"),
        ("reply.9 = 1; 'reply'; n = 1; say reply.n reply.9", "ok REPLY.9"),
        ("call f; say reply.1; exit; f: procedure; 'reply'; return", "REPLY.1"),
        ("call f; say reply.1; exit; f: procedure expose reply.; 'reply'; return", "ok"),
        ("signal on syntax; signal on halt; 'stop'; syntax: halt: say 1", "stopped"),
        (
            "say syscalls('ON'); address syscall 'sleep 2'; say rc; t = 0.25; address syscall 'sleep (t)'",
            "0|slept 2s|0|slept 250ms",
        ),
        ("trace o; address syscall; 'sleep -1'; say rc; 'sleep 1e9'; say rc; 'open x'; say rc", "-21|-21|-20"),
        ("trace o; address tso 'EXECIO * DISKR IN'; say rc", "-3"),
    ]);
}

#[test]
fn external_routines() {
    check(&[
        ("a = 1; address x; numeric digits 3; say outer(5) a where", "5 A HOST 9 FUNCTION OUTER:1 1 MAIN:0 again"),
        ("call 'quiet'; pull x; say result x", "RESULT LEFT"),
        ("say quiet()", "error 44 line 1"),
        ("call broken", "error 42 line 2"),
        ("signal on syntax; call broken; syntax: say rc", "40"),
        ("call unparsed", "error 36 line 1"),
        ("call endless", "error 11 line 1"),
    ]);
}

#[test]
fn an_error_names_the_script_that_has_it() {
    let message = |source: &[u8]| match ending(source).1 {
        Ending::Failed(error) => error.to_string(),
        other => panic!("{other:?}"),
    };
    assert_eq!(
        message(b"call broken"),
        "Error 42 running BROKEN, line 2: Arithmetic overflow/underflow: division by zero"
    );
    assert_eq!(message(b"'halt'"), "Error 4 running MAIN, line 1: Program interrupted");
    assert_eq!(
        message(b"say linein()"),
        "Error 43 running MAIN, line 1: Routine not found: \"LINEIN\" (scripts cannot use files)"
    );
}

#[test]
fn external_names_leave_out_labels_and_built_in_functions() {
    let program = Program::parse("A", b"call one two(left(1, 1))\ncall own\nown: call one; call 'own'").unwrap();
    assert_eq!(program.external_names(), [("ONE".into(), 1), ("TWO".into(), 1), ("OWN".into(), 3)]);
}

#[test]
fn trace() {
    check(&[
        ("p = 'secret'; 'error'; 'failure' p", "1 *-* 'failure' p|+++ RC(-3) +++"),
        ("trace e; 'error'", "1 *-* 'error'|+++ RC(4) +++"),
        ("trace c; nop; 'x' 1", "1 *-* 'x' 1|>>>   \"x 1\""),
        ("trace l; nop; here: nop", "1 *-* here:"),
        ("trace a\nif 1 then nop; else say 1\nx = 1,\n2", "2 *-* if 1|2 *-* nop|3 *-* x = 1,|*,* 2"),
        ("trace ?r; x = 1 + 1", "1 *-* x = 1 + 1|>>>   \"2\""),
        ("trace i; x = -1 || y", "1 *-* x = -1 || y|>L>   \"1\"|>P>   \"-1\"|>V>   \"Y\"|>O>   \"-1Y\"|>>>   \"-1Y\""),
        ("trace s; say 1", "1 *-* say 1"),
        ("trace !n; 'echo'; say rc trace('O') trace(); trace 5; trace; say trace()", "0 !N O|N"),
        ("trace x", "error 24 line 1"),
    ]);
}
