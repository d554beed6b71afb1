//! The keywords of *OPTIONS that only z/OS can honour.

use super::options::REPORT_FORMAT;
use crate::odf::{
    declaration::{
        Effect::{self, Mainframe, Refused},
        key, keywords,
    },
    syntax::{Many, Number, Text, Word, Words},
    values::*,
};

const APPC_ONLY: Effect = Mainframe("the APPC, CICS and ISPF interfaces do not run");
const SNA_ONLY: Effect = Mainframe("SNA sessions do not run");
const BSC_ONLY: Effect = Mainframe("BSC lines do not run");
const SNA_OR_BSC: Effect = Mainframe("SNA sessions and BSC lines do not run");
const CONSOLE: Effect = Mainframe("the console is `restante console`");
const OPERATORS: Effect = Mainframe("whoever can open the site's files may use every operator command");
const TRACING: Effect = Mainframe("this trace is not written");
const DATA_EXIT: Effect = Mainframe("the exit does not run, and batches are stored and sent unchanged");
const KEYS: Effect = Mainframe("the certificate and key come from SSL_CERT_FILE and SSL_KEY_FILE");
const CIPHERS: Effect = Mainframe("TLS 1.2 and 1.3 are offered, with current ciphers and the key of SSL_CERT_FILE");
const TRACES: Words = Words(&[
    "A2C", "ALLTP", "APO", "APQ", "CP", "CPTT", "EXITS", "PR", "SNA", "TCPSCH", "VA2C", "VSAM", "RPCON", "RPEOB",
    "RPLOG", "RPSCH", "RPWKT",
]);

keywords! {
    XAPPCSEC: String = key(&MEMBER, "The APPC security exit").effect(Refused);
    XAPPCWI: String = key(&MEMBER, "The exit at the start of a wake-up").effect(APPC_ONLY);
    XAPPCWT: String = key(&MEMBER, "The exit at the end of a wake-up").effect(APPC_ONLY);
    XEOBVER: Word = key(&Words(&["2"]), "The version of the exit after each batch")
        .effect(Mainframe("an exit is a program, and has one interface"));
    XINPUT: String = key(&MEMBER, "The exit for incoming data").effect(DATA_EXIT);
    XOUTPUT: String = key(&MEMBER, "The exit for outgoing data").effect(DATA_EXIT);

    SSL_KEY_DBASE: String = key(&CONTINUED, "The key database").effect(KEYS);
    SSL_KEY_DBASE_PW: String = key(&CONTINUED, "The key database's password").secret().effect(KEYS);
    SSL_SERVER_CERT: String = key(&CONTINUED, "Our certificate's label in the key database").effect(KEYS);
    SSL_KEYRING_NAME: String = key(&CONTINUED, "The RACF key ring").effect(KEYS);
    SSL_KEYRING_LABEL: String = key(&CONTINUED, "Our certificate's label in the key ring").effect(KEYS);
    SSL_CIPHER_SUITE: String = key(&CONTINUED, "System SSL cipher codes").effect(CIPHERS);
    SSL_CIPHER_SUITE_SIZE: Word = key(&Words(&["2", "4"]), "The width of a cipher code").or("2").effect(CIPHERS);
    SECURITY_PROTOCOL: Vec<Word> = key(&Many(Words(&["SSLV3", "TLSV1", "TLSV11", "TLSV12"])), "Protocol versions")
        .effect(CIPHERS);

    APISECURE: Word = key(&SECURITY_LEVEL, "Checks on API programs").effect(APPC_ONLY);
    CSCSECURE: Word = key(&SECURITY_LEVEL, "Checks on the cross-system client").effect(APPC_ONLY);
    ICOSECURE: Word = key(&SECURITY_LEVEL, "Checks on InterConnect").alias(&["ICOCSECURE"]).effect(APPC_ONLY);
    SNASECURE: Word = key(&SECURITY_LEVEL, "Checks on SNA sessions").effect(SNA_ONLY);
    BSCSECURE: Word = key(&SECURITY_LEVEL, "Checks on BSC lines").effect(BSC_ONLY);
    UIFSECURE: Word = key(&SECURITY_LEVEL, "Checks on the operator panels").effect(OPERATORS);
    STLSECURE: Word = key(&Words(&["BATCH", "WARN", "OFF"]), "Checks on the offline utilities").effect(OPERATORS);

    APPC: bool = key(&YES_NO, "Start the APPC interface").or("NO").effect(APPC_ONLY).unless("NO");
    APPCAPPL: String = key(&MEMBER, "The VTAM name of the APPC interface").effect(APPC_ONLY);
    APPCPLSZ: u32 = key(&Number(64, 9999), "Pages of APPC storage").or("316").effect(APPC_ONLY);
    APPC_EVENT_LIST_SLOTS: u32 = key(&Number(241, 997), "The length of the APPC event list").or("241")
        .alias(&["APPC_EVENTS_LIST_SLOTS"]).effect(APPC_ONLY);
    MAXCP: u32 = key(&Number(1, 99), "APPC command tasks").or("2").effect(APPC_ONLY);
    CICSAPPL: String = key(&MEMBER, "The VTAM name of CICS").effect(APPC_ONLY);
    CICSMODE: String = key(&MEMBER, "The mode entry for CICS").effect(APPC_ONLY);
    CICSTR1: String = key(&MEMBER, "The CICS transaction").or("CM62").effect(APPC_ONLY);
    RULESWKT: String = key(&MEMBER, "The rules for the end of a CICS wake-up").effect(APPC_ONLY);
    CSC_DEFAULT_REPORTS_FORMAT: Word = key(&REPORT_FORMAT, "The layout of cross-system client reports")
        .by_mode("1", "1X").effect(APPC_ONLY);
    ICO_DEFAULT_REPORTS_FORMAT: Word = key(&REPORT_FORMAT, "The layout of InterConnect reports").by_mode("1", "1X")
        .effect(APPC_ONLY);
    BROWSE_AUTOCLEAN_INTERVAL: u32 = key(&Number(0, 32_767), "Seconds between sweeps of browse storage").or("60")
        .effect(APPC_ONLY);
    BROWSE_DATASPACE_COUNT_MAX: u32 = key(&Number(0, 480), "The most browse data spaces").or("20").effect(APPC_ONLY);
    BROWSE_DATASPACE_SIZE_MAX: u32 = key(&Number(1, 524_288), "Pages in a browse data space").or("524288")
        .effect(APPC_ONLY);
    BROWSE_SESSION_COUNT_MAX: u32 = key(&Number(0, 1023), "The most browse sessions").or("40").effect(APPC_ONLY);
    BROWSE_SESSION_RETIREMENT_AGE: u32 = key(&Number(0, 32_767), "Seconds that an idle browse is kept").or("300")
        .effect(APPC_ONLY);

    MODIFY: Word = key(&Words(&["YES", "NO", "RESP"]), "Take commands through MODIFY").or("NO").effect(CONSOLE);
    CONSOLEDESC: u8 = key(&Number(1, 16), "The descriptor code of messages").or("7").effect(CONSOLE);
    CONSOLEROUT: u8 = key(&Number(1, 16), "The routing code of messages").or("1").effect(CONSOLE);
    RULES_CN: bool = key(&YES_NO, "Give each command from a rule a console of its own").or("NO").effect(CONSOLE);
    RULES_CN_PREFIX: String = key(&Text(2), "How those consoles' names begin").or("RP").effect(CONSOLE);
    RULES_IR: bool = key(&YES_NO, "Give each rule task an internal reader").or("NO")
        .effect(Mainframe("SUBMIT runs a program of the site"));
    APDSN: String = key(&Text(64), "The licence key data set").effect(Mainframe("no licence key is needed"));
    TRACE: Vec<Word> = key(&Many(TRACES), "Internal traces").effect(TRACING);
    TRACEID: String = key(&MEMBER, "The one remote or line to trace").effect(TRACING);
    TCPSCH: String = key(&MEMBER, "The remote whose TCP scheduling is traced").effect(TRACING);
    SYSOUTCLASS: String = key(&Text(1), "The spool class of dialog traces").or("X").effect(TRACING);
    FTP_DEFAULT_DIALOG_TRACE_LRECL: u32 = key(&Number(136, 32_756), "The record length of dialog traces").or("136")
        .effect(TRACING);

    VTAM: bool = key(&YES_NO, "Run SNA").or("NO").effect(SNA_ONLY).unless("NO");
    APPLID: String = key(&MEMBER, "Our VTAM name").or("ENTPRS").effect(SNA_ONLY);
    LOGONMSG: String = key(&Text(60), "The greeting for SNA remotes, or NO").effect(SNA_ONLY);
    MAXRWAIT: Vec<String> = key(&Many(Text(8)), "The longest wait (hh:mm:ss) and most tries of a $$REQUEST")
        .effect(SNA_ONLY);
    VSESSLIM: u8 = key(&Number(0, 99), "The most SNA sessions").or("8").effect(SNA_ONLY);
    SNA_DIR_FORMAT "SNA_DEFAULT_$$DIR_FORMAT": usize = key(&BID_WIDTH, "The width of batch IDs in $$DIR over SNA")
        .by_mode("BID24", "BID64").effect(SNA_ONLY);
    SECURITY: Vec<Word> = key(&Many(Words(&["BATCH", "LOGON"])), "Check SNA and BSC mailbox IDs or logons")
        .effect(SNA_OR_BSC);
    SCINCOR: bool = key(&YES_NO, "Hold the *SECURITY IDs in memory").or("NO").effect(SNA_OR_BSC);
    BTAM: bool = key(&YES_NO, "Run BSC").or("NO").effect(BSC_ONLY).unless("NO");
    UA: String = key(&MEMBER, "The module that describes the BSC lines").effect(BSC_ONLY);
    RETAIN: () = key(&NO_VALUE, "Carry operands from one BSC $$ADD to the next").effect(BSC_ONLY);
    RMDC: bool = key(&YES_NO, "Take several batches in one BSC call").or("NO").effect(BSC_ONLY);
    WACKMAX: u32 = key(&Number(0, 999), "The most WACKs in a row").or("20").effect(BSC_ONLY);
    BSC_DIR_FORMAT "BSC_DEFAULT_$$DIR_FORMAT": usize = key(&BID_WIDTH, "The width of batch IDs in $$DIR over BSC")
        .by_mode("BID24", "BID64").effect(BSC_ONLY);
}
