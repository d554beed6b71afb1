//! Each mistake gives one diagnostic, in the right place, with a useful suggestion.

use super::*;

/// `$O`, `$C`, `$S` and `$L` stand for a clean start that ends in *OPTIONS, a client, a server or a list; `$T` is `$C`
/// with TLS on.
fn site(case: &str) -> Odf {
    let text = case
        .replace("$L", "$S*CONNECT;LISTNAME=L TYPE=FTP;")
        .replace("$S", "$CNAME=BANK TYPE=FTP_SERVER &IPADDR=localhost;")
        .replace("$C", "$O*REMOTES;NAME=ACME TYPE=FTP_CLIENT;")
        .replace("$T", "*OPTIONS;FTP=YES SSL=YES;*REMOTES;NAME=ACME TYPE=FTP_CLIENT;")
        .replace("$O*", "*OPTIONS;FTP=YES;*")
        .replace("$O", "*OPTIONS;");
    lines(&text)
}

#[track_caller]
fn each_gives_one(severity: Severity, cases: &[(&str, &str)]) {
    let wrong = cases.iter().filter_map(|(case, expected)| {
        let odf = site(case);
        let report = odf.report("");
        let right = odf.diagnostics.len() == 1 && count(&odf, severity) == 1 && report.contains(expected);
        assert_eq!(odf.settings.is_none(), count(&odf, Severity::Error) > 0);
        (!right).then(|| format!("{case}\nshould say: {expected}\n{report}\n"))
    });
    let wrong: String = wrong.collect();
    assert!(wrong.is_empty(), "{wrong}");
}

#[test]
fn the_report_shows_every_mistake_with_its_line() {
    let odf = lines("*OPTIONS;\tCONSLOG=YSE ** a remark;  VBQROTATE=2;  APPLID=HOME");
    let expected = "\
site.odf:2:10: error: YSE is not valid for CONSLOG: expected YES or NO
     2 |  CONSLOG=YSE
       |          ^
       = did you mean YES?
site.odf:3:3: error: VBQROTATE is not a keyword of *OPTIONS
     3 |   VBQROTATE=********
       |   ^
       = did you mean VBQROTAT?
site.odf:4:3: warning: APPLID is for z/OS and has no effect: SNA sessions do not run
     4 |   APPLID=HOME
       |   ^
";
    assert_eq!(odf.report("site.odf"), expected);
}

#[test]
fn mistakes_of_form() {
    each_gives_one(
        Severity::Error,
        &[
            ("", "no *OPTIONS"),
            ("CONSLOG=YES;VBQPCT=60", ":1:1: error: this comes before any section"),
            ("*REMOTES", "first section must be *OPTIONS"),
            ("$O*REMOTE;NAME=A TYPE=FTP_CLIENT", "did you mean *REMOTES?"),
            ("$C*PRINTERS;A=B", "is not a section"),
            ("$O * remark", "begin a comment with **"),
            ("$C*SCAN=YES;EDI=NO", "begin a comment with **"),
            ("$OCONSLOG YES", "did you mean CONSLOG=value?"),
            ("$OCONSLOG=YES for the night shift", ":2:13: error: expected KEYWORD=value"),
            ("$OCONSLOG=", "CONSLOG has no value"),
            ("$OCONSLOG=\u{A0}YES", ":2:9: error: this is a no-break"),
            ("$OVPF=‘A.B’", "straight single quotes"),
            ("$OVPF='A.B", "never closed"),
            ("$CR_O=(XMIT=YES;SCAN=YES", ":5:5: error: the ( of RECEIVE_OPTIONS is never closed"),
            ("$CR_O=(XMTI=YES,TO=YES)", "did you mean RECEIVE_OPTIONS=(XMIT)?"),
            ("$CRECEIVE_OPTION=(BID='a b',XMIT=YES)", "did you mean RECEIVE_OPTIONS?"),
            ("$CXMIT=YES", "did you mean RECEIVE_OPTIONS=(XMIT)?"),
            ("$CSSL_DEFAULT_POLICY=OPTIONAL", "did you mean SSL_POLICY?"),
            ("$ODIRFORM=UNIX", "did you mean FTP_DEFAULT_SERVER_DIRFORM?"),
            ("$CSENDPASV=YES", "it is a keyword of an FTP_SERVER remote"),
            ("$CPASSWORD=x", "restante passwd"),
            ("$SUSERID=x", "did you mean &USERID?"),
            ("$CTYPE=FTP_CLIENT", "is a name missing"),
            ("$CNAME=B;&IPADDR=localhost", "remote B: TYPE is missing"),
            ("$CNAME=B;TYPE=FTP_SERVR;&PORT=21", "did you mean FTP_SERVER?"),
            ("$CNAEM=B;TYPE=FTP_CLIENT", "did you mean NAME?"),
            ("$O*REMOTES;TYPE=FTP_CLIENT", "before any NAME="),
            ("$LBANK;TIEM=08:00", "did you mean TIME?"),
            ("$C*OPTIONS;FTP_LOGON_REPLY=2;one", "ends inside the greeting"),
        ],
    );
}

#[test]
fn mistakes_of_value() {
    each_gives_one(
        Severity::Error,
        &[
            ("$OVBQPCT=49", "from 50 to 99"),
            ("$OVBQPCT=+60", "from 50 to 99"),
            ("$OVBQSIZE=1023", "at least 1K"),
            ("$OVBQSIZE=99999999999999999T", "at least 1K"),
            ("$OVPF='../other'", "one folder name"),
            ("$OVPF=..", "one folder name"),
            ("$OTIME_ZONE=Mars/Olympus", "IANA"),
            ("$OFTP_SERVER_CONTROL_PORT='127.0.0.256',21", "'address',port"),
            ("$OFTP_SERVER_CONTROL_PORT=65536", "'address',port"),
            ("$CFTP_DATA_PORT_RANGE=20-10", "low-high"),
            ("$CDIRFORM=UNIX46", "did you mean UNIX"),
            ("$CNAME=NINECHARS TYPE=FTP_CLIENT", "1 to 8"),
            ("$CNAME=B* TYPE=FTP_SERVER", "1 to 8"),
            ("$CTRANSLATE=../x", "a file name"),
            ("$LTIME=08:00,24:00;BANK", ":8:12: error: list L: 24:00 is not valid"),
            ("$C*CALENDAR;NAME=A;DATES=02/30", "mm/dd"),
            ("$C*CALENDAR;NAME=A;EXDAYS=SAT SUM", "did you mean SUN?"),
        ],
    );
}

#[test]
fn contradictions() {
    each_gives_one(
        Severity::Error,
        &[
            ("$CNAME=acme TYPE=FTP_CLIENT", "remote ACME is defined twice"),
            ("$LBANK;LISTNAME=L TYPE=FTP;BANK", "list L is defined twice"),
            ("$C*CALENDAR;NAME=A;NAME=A", "calendar A is defined twice"),
            ("$L", "names no remote"),
            ("$LBNAK", "did you mean BANK?"),
            ("$LACME", "it is an FTP_CLIENT remote"),
            ("$LCALENDAR=WEEK;BANK;*CALENDAR;NAME=WEEKS", "did you mean WEEKS?"),
            ("$C*CALENDAR;NAME=A;DATES=1/2;EXDATES=01/02", "01/02 is in both"),
            ("$CTRANSLATE=missing", "translate/"),
            ("$OX_SECURE=MISSING", "security exit"),
            ("$OSSL_DEFAULT_POLICY=required", "cannot be met without SSL=YES"),
            ("$CSSL_POLICY=REQUIRED", "cannot be met without SSL=YES"),
            ("$CSSL_CCC_POLICY=REQUIRED", "cannot be met without SSL=YES"),
            ("$CSSL_CLIENT_AUTH_POLICY=REQUIRED", "cannot be met without SSL=YES"),
            ("$SSSL_POLICY=REQUIRED", "cannot be met without SSL=YES"),
            ("$TSSL_POLICY=DISALLOWED SSL_CLIENT_AUTH_POLICY=REQUIRED", "with SSL_POLICY=DISALLOWED"),
            ("$TSSL_CLIENT_CERT_LOGON=YES", "no certificate is asked for"),
            ("$C*OPTIONS;FTP_IMPLICIT_PORT=990", "needs SSL=YES"),
            ("$T*OPTIONS;FTP_IMPLICIT_PORT='::1',5555", "is the same as"),
        ],
    );
}

#[test]
fn warnings() {
    each_gives_one(
        Severity::Warning,
        &[
            ("$OFTP=YES", "nobody can log on"),
            ("$O;*REMOTES;NAME=A TYPE=FTP_CLIENT", "without FTP=YES"),
            ("$OVBQPCT=60;VBQPCT=70", "only the last counts"),
            ("$OMBXSECURE=LOGON", "grants are not enforced"),
            ("$OSSL_KEYRING_NAME='ring'", "SSL_CERT_FILE"),
            ("$OSSL_TIMEOUT=5", "no effect without SSL=YES"),
            ("$OAPPCPLSZ=1", "from 64 to 9999"),
            ("$OFTP_AC_SCRIPT_DEFAULT=missing", "the script MISSING is missing from scripts/"),
            ("$C*OPTIONS;FTP_LOGON_REPLY=1;SSL=YES", "part of the greeting"),
            ("$CKIRN=YES RIFS=NO", "KIRN=YES has no effect"),
            ("$CDIR_FILTER=89", "is read as F"),
            ("$ODALLOC_VLF_STOUTL=DISALLOW", "no effect in this release"),
            ("$TSSL_CLIENT_CERT_NAME=x", "no effect without"),
            ("$CNAME=B the other one;TYPE=FTP_CLIENT", "is ignored"),
            ("$CNAME=A* TYPE=FTP_CLIENT;NAME=AB* TYPE=FTP_CLIENT", "A* comes first"),
            ("$CNAME=OLD TYPE=LU1RJE MEDIA=PR", "an SNA remote, and will not run"),
            ("$C*POOLS;NAME=P;LU=A B", "*POOLS has no effect"),
            ("$S&DATAMODE=B &DATASTRU=R SCAN=N", "cannot use &DATASTRU=R unless"),
            ("$LBANK;BANK", "in the list twice"),
            ("$LFAR;*REMOTES;NAME=FAR TYPE=FTP_SERVER", "no &IPADDR and no script"),
        ],
    );
}

#[test]
fn how_a_remote_begins_tls_or_ssh() {
    each_gives_one(
        Severity::Error,
        &[
            ("$SSSL_IMPLICIT=YES", "SSL_IMPLICIT=YES cannot be met without SSL=YES"),
            ("$TNAME=B TYPE=FTP_SERVER SSL_IMPLICIT=YES SSL_POLICY=DISALLOWED", "with SSL_POLICY=DISALLOWED"),
            ("$CNAME=B TYPE=SFTP_SERVER SSH_ALGORITHMS=(arcfour)", "it can allow diffie-hellman-group14-sha1, "),
        ],
    );
    each_gives_one(
        Severity::Warning,
        &[
            ("$TNAME=B TYPE=FTP_SERVER SSL_IMPLICIT=YES SSL_POLICY=OPTIONAL", "always uses TLS"),
            (
                "$CNAME=B TYPE=SFTP_SERVER SSH_ALGORITHMS=(HMAC-SHA1-etm@openssh.com)",
                "which is weak: it rests on SHA-1",
            ),
            ("$CNAME=B TYPE=SFTP_SERVER SSH_ALGORITHMS=aes128-ctr", "every server is offered it"),
            ("$CNAME=B TYPE=SFTP_SERVER SSL_IMPLICIT=YES", "no meaning in SFTP"),
            ("$CNAME=B TYPE=SFTP_SERVER &ACCT=7", "no meaning in SFTP"),
            ("$SSSH_ALGORITHMS=3des-cbc", "no effect without TYPE=SFTP_SERVER"),
        ],
    );
}

#[test]
fn implicit_tls_has_its_own_port_and_overrides_the_sites_policy() {
    let odf = "*OPTIONS;FTP=YES SSL=YES SSL_DEFAULT_POLICY=DISALLOWED;*REMOTES;NAME=B TYPE=FTP_SERVER SSL_IMPLICIT=YES";
    let server = valid(lines(odf)).servers.values().next().unwrap().clone();
    assert_eq!((server.port, server.usual_port(), server.tls_policy), (990, 990, crate::odf::Policy::Required));
}
