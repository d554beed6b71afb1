//! The keywords of *OPTIONS that mean something off the mainframe.
//!
//! In the names of the FTP defaults, SERVER and CLIENT are our own role, so FTP_DEFAULT_SERVER_* is inherited by an
//! FTP_CLIENT remote. The two CCC policies are the exception.

use crate::{
    batch::{DirForm, Scan, Shorten},
    odf::{
        Listen, NameLength, Network, PasswordCase, PerNode, Policy, Ports, Secret, ShortOfAllo, Summary,
        declaration::{Effect::Script, key, keywords, overriding},
        syntax::{Choice, Many, Number, OrNone, Text, Word, Words},
        values::*,
    },
};
use jiff::{civil::Time, tz::TimeZone};
use std::{net::Ipv4Addr, ops::RangeInclusive};

pub const REPORT_FORMAT: Words = Words(&["1", "1X", "2"]);
const IN_USE: Choice<bool> = Choice(&[("FAIL", false), ("RETRY", true)]);
const UTILITY_ACCESS: Choice<bool> = Choice(&[("ALLOW", true), ("DISALLOW", false)]);

keywords! {
    VPF: String = key(&FOLDER, "The repository's folder under data/").or("mailbox");
    DEFAULT_MODE: usize = key(&BID_WIDTH, "Whether other defaults suit batch IDs of 24 or 64 characters").or("BID24");
    VBQSIZE: u64 = key(&SIZE, "The capacity of one batch queue").or("10G");
    VBQPCT: u8 = key(&Number(50, 99), "How full, in percent, a batch queue gets before the next takes over").or("50");
    VBQROTAT: u8 = key(&Number(1, 20), "How many batch queues take turns").or("1");
    VLFSIZE: u64 = key(&SIZE, "The capacity of one log file").or("500M");
    VLFPCT: u8 = key(&Number(50, 99), "How full, in percent, a log file gets before the next takes over").or("50");
    VLFROTAT: u8 = key(&Number(1, 8), "How many log files take turns").or("1");
    ENCRYPTION_KEY_FILE: String = key(&Text(1024), "Encrypt batch data with the keys in this file, outside data/");
    DECRYPT_BATCHES: bool = key(&YES_NO, "Store batch data unencrypted, and use the key file only to read").or("NO");
    CONSLOG: bool = key(&YES_NO, "Report each session's start and end on the console").or("NO");
    TIME_ZONE: TimeZone = key(&ZONE, "The zone of schedules and listings; the system's if not given");
    COUNT: Word = key(&Words(&["RECORD", "BLOCK"]), "What $$DIRECTORY counts").or("BLOCK");
    CMB001I: String = key(&Text(60), "The console's prompt");
    DALLOC_RETRY_INTERVAL: u64 = key(&Number(30, 3600), "Seconds between tries of a waiting $$DALLOC").or("30");
    DALLOC_VBQ_INUSE: bool = key(&IN_USE, "What $$DALLOC does with a busy batch queue").or("FAIL");
    DALLOC_VLF_INUSE: bool = key(&IN_USE, "What $$DALLOC does with a busy log file").or("FAIL");
    DALLOC_VBQ_STOUTL: bool = key(&UTILITY_ACCESS, "Whether utilities may use an offline batch queue").or("ALLOW");
    QUOTA: Option<u64> = key(&OrNone(SIZE, "NONE"), "The most that is stored from one remote, until its batches are erased").or("NONE");
    MAX_BATCH_SIZE: Option<u64> = key(&OrNone(SIZE, "NONE"), "The largest file that is taken from a remote").or("NONE");
    RETAIN_BATCH_DAYS: u16 = key(&Number(0, 36_500), "Erase finished batches after this many days; 0 never does").or("0");
    RETAIN_LOG_DAYS: u16 = key(&Number(0, 36_500), "Erase log records after this many days; 0 never does").or("0");
    RETAIN_TIME: Time = key(&TIME_OF_DAY, "When old batches and log records are erased, and space is given back")
        .or("03:00");

    MBXSECURE: Word = key(&SECURITY_LEVEL, "OFF and LOGON lift the mailbox grants; WARN only reports a breach")
        .or("ALL");
    FTPSECURE: Word = overriding(&MBXSECURE);
    PASSWORD_CASE: PasswordCase = key(&LETTER_CASE, "Check a password in upper case, as typed, or both ways")
        .or("MIXED");
    PASSWORD_EXPIRY_DAYS: u16 = key(&Number(0, 9999), "Days until a password expires; 0 is never").or("0");

    FTP: bool = key(&YES_NO, "Run FTP").or("NO");
    FTP_SERVER_CONTROL_PORT: Listen = key(&LISTEN, "Where FTP listens; port 0 takes any free one").or("5555")
        .needs(&FTP);
    FTP_IMPLICIT_PORT: Listen = key(&LISTEN, "Where FTP listens with TLS from the first byte; needs SSL=YES too")
        .needs(&FTP);
    FTP_PASV_ADDRESS: PerNode<Ipv4Addr> =
        key(&NODE_ADDRESS, "The address that PASV replies give, behind NAT or a load balancer").needs(&FTP);
    FTP_PASV_PORTS: PerNode<Vec<RangeInclusive<u16>>> =
        key(&NODE_PORTS, "The passive ports that a load balancer forwards to this node, for every remote").needs(&FTP);
    FTP_PROXY_DATA: bool = key(&YES_NO, "Take data connections from PROXY_ADDRESSES too, though a proxy can hide a broken transfer")
        .or("NO");
    PROXY_ADDRESSES: Vec<Network> = key(&Many(NETWORK), "The load balancers, whose connections must begin with a PROXY header");
    SHUTDOWN_NOTICE: u64 = key(&Number(0, 600), "Seconds for which /healthz announces a shutdown while sessions are still taken")
        .or("0");
    FTP_MAX_SERVER_THREADS: usize = key(&Number(1, 9999), "The most sessions at once, FTP and SFTP together").or("1000");
    FTP_CONNECT_INTERVAL: u64 = key(&Number(1, 9999), "Seconds allowed for logging on, whichever side calls").or("60");
    FTP_LOGON_REPLY: usize = key(&Number(0, 99), "How many of the lines that follow are a greeting").or("0")
        .needs(&FTP);
    FTP_LOGON_FAILURE_LIMIT: u32 = key(&Number(0, 9999), "Failed logons that block an address; 0 never blocks")
        .or("10");
    FTP_LOGON_BLOCK_TIME: u64 = key(&Number(1, 604_800), "Seconds that a block lasts").or("900");
    FTP_ALLOW_FOREIGN_DATA: bool = key(&YES_NO, "Allow data connections with an address other than the client's")
        .or("NO");
    FTP_SHORT_OF_ALLO: ShortOfAllo = key(&Choice(&[("WARN", ShortOfAllo::Warn), ("FAIL", ShortOfAllo::Fail), ("IGNORE", ShortOfAllo::Ignore)]),
        "What becomes of an upload with fewer bytes than its ALLO command gave").or("WARN");
    FTP_ALLOW_GETBYNBR_DFLAG_DEFAULT: bool = key(&YES_NO, "Let a deleted batch be fetched by number").or("NO");
    IMAGE_TEXT: bool = key(&Choice(&[("ASIS", false), ("EBCDIC", true)]), "How TYPE I delivers a text batch")
        .or("ASIS");
    SYST215: String = key(&Text(256), "The reply to SYST");
    FTP_DEFAULT_DISCINTV: u64 = key(&Number(0, 3600), "Idle seconds that end a session; 0 is never").or("900")
        .alias(&["FTP_DEFAULT_DISCTINV"]);
    FTP_DEFAULT_KIRN: bool = key(&YES_NO, "Keep line ends in the records of collected text").or("NO");
    FTP_DEFAULT_RIFS: bool = key(&YES_NO, "Divide collected text into records at its line ends").or("YES");
    FTP_DEFAULT_PORT_RETRIES: u8 = key(&Number(0, 99), "Further passes over a port range that is all in use").or("0");
    FTP_DEFAULT_PORT_RETRY_WAIT_TIME: u64 = key(&Number(0, 180), "Seconds between passes over a port range").or("30")
        .alias(&["FTP_DEFAULT_RETRY_WAIT_TIME"]);
    FTP_DEFAULT_RECEIVE_OPTION_RENAME: Shorten = key(&SHORTEN_OR_REPLACE, "How a long file name becomes a batch ID")
        .by_mode("FIRST24", "FIRST64");

    FTP_DEFAULT_SERVER_BCHSEP_NONE_FILENAME_FORMAT: usize =
        key(&BID_WIDTH, "How much of a batch ID NLST shows under BCHSEP=NONE").by_mode("BID24", "BID64");
    FTP_DEFAULT_SERVER_BCHSEP_OPT3_FILENAME_FORMAT: usize =
        key(&BID_WIDTH, "How much of a batch ID NLST shows under BCHSEP=OPT3").by_mode("BID24", "BID64");
    FTP_DEFAULT_SERVER_COLL_EMPTY_BATCH: bool = key(&YES_NO, "Accept an empty upload as complete").or("NO");
    FTP_DEFAULT_SERVER_XMIT_EMPTY_BATCH: bool = key(&YES_NO, "Let empty batches be fetched").or("NO");
    FTP_DEFAULT_SERVER_DATA_PORT_RANGE: Ports =
        key(&SERVER_PORTS, "Our ports for data connections; L-1 is the one below the listener's");
    FTP_DEFAULT_SERVER_DIRFORM: DirForm = key(&LISTING, "The layout of a LIST line").by_mode("MBOX_ZOS", "MBOX_ZOS64");
    FTP_DEFAULT_SERVER_MAX_REMOTE_LOGON: Option<usize> =
        key(&OrNone(Number(0, 9999), "FTP_MAX_SERVER_THREADS"), "The most sessions of one remote; 0 shuts it out")
            .or("FTP_MAX_SERVER_THREADS");
    FTP_DEFAULT_SERVER_NLST_QUOTES: bool = key(&YES_NO, "Quote NLST names that have blanks").or("YES");
    FTP_DEFAULT_SERVER_REMOTE_FILENAME_LENGTH: NameLength =
        key(&NAME_LENGTH, "Whether NLST under BCHSEP=OPT4 shows the number, or 24 or 64 characters of the ID")
            .by_mode("LONG", "LONG64");
    FTP_DEFAULT_SERVER_SCAN: Scan = key(&SCANNING, "Look for $$ADD cards in uploads").or("NO");

    FTP_AC_SCRIPT_DEFAULT: String = key(&SITE_FILE, "The script that makes the exchange").effect(Script);
    FTP_LOGON_SCRIPT_DEFAULT: String = key(&SITE_FILE, "The script that logs on").effect(Script);
    FTP_CLIENT_PASV_DATA_IPADDR: bool = key(&Choice(&[("R227", false), ("CPADDR", true)]),
        "Open passive connections to the address in the reply, or to that of the control connection").or("CPADDR");
    FTP_DEFAULT_CLIENT_COLL_EMPTY_BATCH: bool = key(&YES_NO, "Collect empty files").or("NO");
    FTP_DEFAULT_CLIENT_XMIT_EMPTY_BATCH: bool = key(&YES_NO, "Send empty batches").or("NO");
    FTP_DEFAULT_CLIENT_MGET_RENAME: Shorten = key(&SHORTEN, "How a long file name becomes a batch ID")
        .by_mode("LAST24", "LAST64");

    SSL: bool = key(&YES_NO, "Offer and use TLS").or("NO");
    SSL_CERT_FILE: String = key(&Text(1024), "Our certificate and its chain, in PEM, DER, PKCS #7 or PKCS #12").or("certs/server.pem").needs(&SSL);
    SSL_KEY_FILE: String = key(&Text(1024), "Our private key, unless SSL_CERT_FILE holds it").or("certs/server.key").needs(&SSL);
    SSL_KEY_PASSPHRASE: Secret = key(&SECRET, "The passphrase of those two files").secret().needs(&SSL);
    SSL_TIMEOUT: u64 = key(&Number(0, 86_400), "Seconds for which a TLS session can be resumed").or("300").needs(&SSL);
    SSL_DEFAULT_POLICY: Policy = key(&POLICY, "Whether sessions use TLS").or("OPTIONAL")
        .needs_else(&SSL, "DISALLOWED");
    SSL_DEFAULT_CLIENT_AUTH_POLICY: Policy = key(&POLICY, "Whether a client shows a certificate").or("DISALLOWED")
        .needs_else(&SSL, "DISALLOWED").alias(&["SSL_DEFAULT_AUTH_POLICY"]);
    SSL_DEFAULT_CLIENT_CCC_POLICY: Policy = key(&POLICY, "Whether a client clears the control connection with CCC")
        .or("DISALLOWED").needs_else(&SSL, "DISALLOWED");
    SSL_REQUIRE_CLOSE_NOTIFY: bool = key(&YES_NO, "Refuse a TLS upload that ends without close_notify").or("NO")
        .needs_else(&SSL, "NO");
    SSL_CHECK_CERT_EXPIRE: Option<bool> = key(&Choice(&[("ALL", Some(true)), ("SERVER", Some(false)), ("NONE", None)]),
        "Which certificates are checked each day for expiry").or("NONE").needs_else(&SSL, "NONE");
    SSL_CHECK_CERT_EXPIRE_WARN_DATE: u16 = key(&Number(1, 365), "Days of notice before a certificate expires").or("30");
    SSL_CHECK_CERT_EXPIRE_TIME: Time = key(&TIME_OF_DAY, "When certificates are checked").or("00:00");

    SSL_DEFAULT_SERVER_CCC_POLICY: Policy = key(&POLICY, "Whether we send CCC to a server").or("DISALLOWED")
        .needs_else(&SSL, "DISALLOWED");
    ACQDEFAULT: bool = key(&YES_NO, "Queue lists that cannot start at once").or("NO").alias(&["ACQDEF"]);
    FTP_MAX_CLIENT_THREADS: usize = key(&Number(1, 9999), "The most auto connect sessions at once").or("10");
    SCRIPT_INTERVAL_TIME: u64 = key(&Number(0, 9999), "Seconds that a script may run between host commands; 0 is for ever").or("30");
    FTP_DEFAULT_CLIENT_BCHSEP_NONE_FILENAME_FORMAT: usize =
        key(&BID_WIDTH, "How much of a batch ID names a file sent under BCHSEP=NONE").by_mode("BID24", "BID64");
    FTP_DEFAULT_CLIENT_BCHSEP_OPT3_FILENAME_FORMAT: usize =
        key(&BID_WIDTH, "How much of a batch ID names a file sent under BCHSEP=OPT3").by_mode("BID24", "BID64");
    FTP_DEFAULT_CLIENT_REMOTE_FILENAME_LENGTH: NameLength =
        key(&NAME_LENGTH, "Whether a sent file is named by number, or by 24 or 64 characters of the ID")
            .by_mode("LONG", "LONG64");
    FTP_DEFAULT_CLIENT_CONTROL_PORT_RANGE: Ports = key(&PORT_RANGES, "Our ports for calling a server");
    FTP_DEFAULT_CLIENT_DATA_PORT_RANGE: Ports =
        key(&CLIENT_PORTS, "Our ports for data with a server; U is that of the control connection");
    FTP_DEFAULT_CLIENT_CREATE_DIR_BATCH: bool = key(&YES_NO, "Keep a script's DIR output as a batch").or("YES");
    FTP_DEFAULT_CLIENT_CREATE_LIST_BATCH: bool = key(&YES_NO, "Keep a script's LIST output as a batch").or("YES");
    FTP_DEFAULT_CLIENT_CREATE_NLST_BATCH: bool = key(&YES_NO, "Keep a script's NLST output as a batch").or("YES");
    FTP_DEFAULT_CLIENT_LOCDIRFORM: DirForm = key(&LISTING, "The layout of a script's LOCDIR line")
        .by_mode("MBOX_ZOS", "MBOX_ZOS64");
    FTP_DEFAULT_CLIENT_SCAN: Scan = key(&SCANNING, "Look for $$ADD cards in collected files").or("NO");
    DIALOG_FTP: Vec<String> = key(&Many(MEMBER), "Remotes whose commands and replies are traced; * is all").or("NO");
    TRACE_FTP: Vec<String> = key(&Many(MEMBER), "Remotes whose transfers are traced; * is all").or("NO");
    SUMMARY: Summary = key(&Choice(&[("ONLY", Summary::Only), ("ANY", Summary::Any), ("FINAL", Summary::Final)]),
        "Whether a run's summary carries no remote's failure, the first, or the first that no retry mended").or("FINAL");
    MBXHLQ: String = key(&MEMBER, "A name for scripts").or("MAILBOX");
    MBXNAME: String = key(&MEMBER, "This system's name, for scripts").or("MAILBOX");

    SFTP_SERVER_PORT: Listen = key(&LISTEN, "Where SFTP listens; it takes the FTP_CLIENT remotes, and needs no FTP=YES");
    TEMP_SUFFIXES: Vec<String> = key(&Many(Text(32)), "A file whose name ends so is not whole yet: the folder view holds it until it is renamed, and lists pass over it. NONE names no ending")
        .or("(.filepart,.part,.partial,.tmp,.writing)");
    TEMP_PREFIXES: Vec<String> = key(&Many(Text(32)), "The same for a name that begins so").or("NONE");
    RECV_SETTLE: u64 = key(&Number(0, 3600), "Seconds for which a partner's file must stay the same before a list collects it; 0 is off")
        .or("5");
    IN_DOUBT: Word = key(&Words(&["RESEND", "HOLD"]), "When a list cannot find out whether a file arrived: send it once more, or hold it for an operator")
        .or("RESEND");
    HELD_WARN_TIME: u64 = key(&Number(1, 10_080), "Minutes after which the operator is told of an upload that is still held").or("60");
    HTTP_SERVER_PORT: Listen = key(&LISTEN, "Where the web console, the API and the metrics listen; anywhere but on loopback they use TLS, and need SSL=YES");
    PASSWORD: String = key(&Text(64), "The system password, which lets a remote list every mailbox").secret().later();
    STOUTL_DEFAULT_REPORTS_FORMAT: Word = key(&REPORT_FORMAT, "The layout of utility reports").by_mode("1", "1X")
        .later();
    DALLOC_VLF_STOUTL: bool = key(&UTILITY_ACCESS, "Whether utilities may use an offline log file").or("ALLOW").later();
}
