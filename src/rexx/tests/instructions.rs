use super::check;

#[test]
fn tokens() {
    check(&[
        ("say 'a'/* x /* y */ */'b'  \"c\"\"\" 'd'e", "ab c\" dE"),
        ("say 'a', /* on */\n'b'", "a b"),
        ("say max(1,,\n2)", "2"),
        ("say '41 42'x'100 0011'b ''x'|' '41'xy", "ABC | 41XY"),
        ("say 1e+2 1e+2+0 .5a", "1E+2 100 .5A"),
        ("batch# = 1; @$¢!?_ = 2; say batch# @$¢!?_", "1 2"),
        ("say (1 ¬= 2) (1 ^= 2) (1 \\= 2) (1 /= 1) (¬1) (2 > = 1)", "1 1 1 0 0 1"),
        ("if = 1; say = 2; end = 3; if if then say say end", "2 3"),
        ("v =; say '['v']'\r\n", "[]"),
    ]);
    assert_eq!(super::output(b"a\xA2 = 0; say \xACa\xA2"), "1");
}

#[test]
fn syntax_errors_are_found_before_anything_runs() {
    check(&[
        ("say 1\n/* open\n\n", "error 6 line 2"),
        ("say 1\nsay 'open\n'", "error 6 line 2"),
        ("select\nsay 1\nend", "error 7 line 2"),
        ("select; otherwise; end", "error 7 line 1"),
        ("select; end", "error 7 line 1"),
        ("say 1\nelse nop", "error 8 line 2"),
        ("when 1 then nop", "error 9 line 1"),
        ("do; end\nend", "error 10 line 2"),
        ("do i = 1\nend j", "error 10 line 2"),
        ("say [", "error 13 line 1"),
        ("say 1\ndo\nsay 2", "error 14 line 2"),
        ("if 1 then", "error 14 line 1"),
        ("say '1 2'x", "error 15 line 1"),
        ("if 1\nsay 2", "error 18 line 1"),
        ("call", "error 19 line 1"),
        ("drop 'a'", "error 20 line 1"),
        ("nop 1", "error 21 line 1"),
        ("call on syntax", "error 25 line 1"),
        ("parse linein a", "error 25 line 1"),
        ("parse var a 1.5", "error 26 line 1"),
        ("do i = 1 to 2 to 3; end", "error 27 line 1"),
        ("1a = 2", "error 31 line 1"),
        ("upper a.", "error 32 line 1"),
        ("say 1 +", "error 35 line 1"),
        ("say (1", "error 36 line 1"),
        ("say 1)", "error 37 line 1"),
        ("parse value 1", "error 38 line 1"),
        ("drop (a b)", "error 46 line 1"),
    ]);
}

#[test]
fn branches_and_loops() {
    check(&[
        ("if 1 then if 0 then say 1; else say 2; else say 3", "2"),
        ("if 0\nthen say 1\n\nelse\nsay 2", "2"),
        ("select; when 0 then say 1; when 1 then say 2; otherwise say 3; end; say 4", "2|4"),
        ("select; when 0 then nop; otherwise; end", ""),
        ("select\nwhen 0 then nop\nend", "error 7 line 3"),
        ("if 'yes' then nop", "error 34 line 1"),
        ("do i = 1 to 5 by 2; say i; end; say i", "1|3|5|7"),
        ("do i = 2 by -1 for 2; say i; end i", "2|1"),
        ("do 2; say 'x'; end; do until 1; say 'y'; end; do while 0; say 'z'; end", "x|x|y"),
        ("do i = 1 to 2; do forever; iterate i; end; end; say i", "3"),
        ("do i = 1; do j = 1; leave i; end; end; say i j", "1 1"),
        ("do -1; end", "error 26 line 1"),
        ("do i = 1\ni = 'x'\nend", "error 41 line 1"),
        ("do 1; call f; end; f: leave", "error 28 line 1"),
        ("do 2; signal in; in: nop\nend", "error 10 line 2"),
        ("signal value 'th' || 'ere'; say 1\nthere: say sigl", "1"),
        ("signal nowhere", "error 16 line 1"),
        ("options 'ETMODE'; exit 1 + 1; say 3", "exit 2"),
    ]);
}

#[test]
fn variables() {
    check(&[
        ("a. = 0; k = 'x y'; a.k = 1; say a.k a.1 b.k.2 a.", "1 0 B.x y.2 0"),
        ("a. = 0; drop a.1; say a.1 a.2; drop a.; say a.2", "A.1 0|A.2"),
        ("a.1 = 1; a. = 2; e = ''; a.e = 3; say a.1 a. a.e", "2 2 3"),
        ("a = 1; l = 'a'; drop (l); say a l", "A a"),
        ("l = '1'; drop (l)", "error 31 line 1"),
        ("a = 'x'; upper a b; say a symbol('b')", "X LIT"),
    ]);
}

#[test]
fn routines() {
    check(&[
        ("call f 1,,3; say result; exit; f: return arg() arg(2,'O') arg(3)", "3 1 3"),
        ("result = 1; call f; say result; exit; f: return", "RESULT"),
        ("a = 1; b = 2; call f; say a b; exit; f: procedure expose a; a = 3; b = 4; return", "3 2"),
        ("l = 'a.'; call f; say a.1; exit; f: procedure expose (l); a.1 = l; return", "a."),
        ("i = 1; call f; say a.1 a.2; exit; f: procedure expose i a.i; a. = 5; return", "5 A.2"),
        (
            "a = 1; call f; say a; exit; f: procedure expose a; call g; return; g: procedure expose a; drop a; return",
            "A",
        ),
        ("call f; say digits() address(); exit; f: numeric digits 3; address x; return", "9 HOST"),
        ("say length(1) 'LENGTH'(1); exit; length: return 'own'", "own 1"),
        ("say f(); f: exit 3", "exit 3"),
        ("say f(); exit\nf: return", "error 45 line 2"),
        ("procedure", "error 17 line 1"),
        ("call f; f: nop; procedure", "error 17 line 1"),
        ("call missing", "error 43 line 1"),
    ]);
}

#[test]
fn interpret() {
    check(&[
        ("interpret 'do i = 1 to 2; say i; end'; say i", "1|2|3"),
        ("say f(); exit; f: interpret 'return 7'", "7"),
        ("interpret 'signal x'; say 1; x: say 2", "2"),
        ("nop\ninterpret 'say ('", "error 35 line 2"),
        ("interpret 'x: nop'", "error 47 line 1"),
    ]);
}

#[test]
fn parse() {
    check(&[
        ("parse value ' a  b  c ' with v y; say '<'v'><'y'>'", "<a>< b  c >"),
        ("parse value 'a b c' with . x .; say x", "b"),
        ("parse upper value 'k=v' with k '=' v ';' r; say k v '<'r'>'", "K V <>"),
        ("parse value 'abcdef' with 2 x +2 y -3 z =6 1 w +0; say x y z w", "bc def abcde abcdef"),
        ("parse value 'abcdef' with 'c' x +2; say x", "cd"),
        ("parse value '3/abc/d' with n +1 s +1 x (s) =(n) y +(n); say x y", "abc abc"),
        ("parse value 'a' with x, y; say x'<'y'>'", "a<>"),
        ("v = 'A b'; parse lower var v w v; say w v", "a b"),
        ("arg x y; say x; parse arg x y; say y", "FIRST|second"),
        ("call f 'a', 'b'; exit; f: parse arg x, y; say y x", "b a"),
        ("parse source s; say s", "TSO COMMAND MAIN SYSEXEC ? MAIN HOST MVS ?"),
        ("parse version . level .; parse numeric n; say level n", "3.48 9 0 SCIENTIFIC"),
        ("push 'a'; parse external x; pull y; pull z; say x y '<'z'>'", "typed A <>"),
    ]);
}

#[test]
fn the_data_stack() {
    check(&[
        ("queue 2; push 1; queue 3; do queued(); pull x; say x; end", "1|2|3"),
        ("address tso; push 1; 'newstack'; push 2; 'qstack'; say rc queued(); 'delstack'; pull x; say x", "2 1|1"),
        (
            "address mvs; queue 1; 'makebuf'; say rc; queue 2; 'qelem'; say rc; pull x; pull y; 'qbuf'; say x y rc",
            "1|1|2 1 0",
        ),
        (
            "address tso; push 1; 'makebuf'; push 2; 'makebuf'; 'dropbuf 1'; say queued(); 'dropbuf 0'; say queued()",
            "1|0",
        ),
        ("address tso; 'dropbuf x'; say rc; 'dropbuf 3'; say rc", "1|2"),
    ]);
}

#[test]
fn conditions() {
    check(&[
        (
            "signal on novalue\nsay a.b\nnovalue: say sigl condition('C') condition('D') condition() condition('S')",
            "2 NOVALUE A.B SIGNAL OFF",
        ),
        ("signal on novalue; signal off novalue; say a", "A"),
        ("signal on syntax name s\nsay 1/0\ns: say rc sigl\nsay 1/0", "42 2|error 42 line 4"),
        ("signal on syntax; say 1/0", "error 16 line 1"),
        ("signal on error; 'error'; say 1; error: say rc condition('D')", "4 error"),
        ("call on error; 'error'; say result; exit; error: say condition('S'); 'error'; return 1", "DELAY|RESULT"),
        ("call on error; call off error; 'error'; say rc", "4"),
        ("trace off; signal on error; 'failure'; error: say condition('C')", "ERROR"),
        ("trace off; signal on error; signal on failure; 'failure'; error: exit; failure: say rc", "-3"),
        ("'halt'; say 1", "error 4 line 1"),
        ("signal on halt; 'halt'; say 1; halt: say condition('C')", "HALT"),
        ("call on halt; 'halt'; say 2; exit; halt: say 1; return", "1|2"),
    ]);
}
