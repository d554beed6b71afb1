//! The keywords of a TYPE=FTP_CLIENT remote.

use super::options;
use crate::{
    batch::{BatchId, DirForm, FlagFilter, Scan, Shorten},
    odf::{
        NameLength, PasswordCase, Policy, Ports, Separation, ShortOfAllo,
        declaration::{key, keywords, overriding},
        syntax::{OrNone, Text, Word, Words},
        values::*,
    },
};

keywords! {
    NAME: ClientName = key(&CLIENT_NAME, "The logon name, and the remote's own mailbox");
    TYPE: Word = key(&Words(&["FTP_CLIENT"]), "A partner that calls us");
    BCHSEP: Separation = key(&SEPARATION, "NONE and OPT3 join batches into one file; OPT4 keeps them apart").or("NONE");
    ONEBATCH: bool = key(&YES_NO, "Send only the first batch that fits a request").or("NO").alias(&["OB"]);
    QUOTA: Option<u64> = overriding(&options::QUOTA);
    MAX_BATCH_SIZE: Option<u64> = overriding(&options::MAX_BATCH_SIZE);
    COLL_EMPTY_BATCH: bool = overriding(&options::FTP_DEFAULT_SERVER_COLL_EMPTY_BATCH);
    XMIT_EMPTY_BATCH: bool = overriding(&options::FTP_DEFAULT_SERVER_XMIT_EMPTY_BATCH);
    DIR_FILTER: FlagFilter = key(&FILTER, "LIST leaves out batches with these flags, or without those after !").or("D");
    LS_FILTER: FlagFilter = key(&FILTER, "NLST leaves out batches with these flags, or without those after !")
        .or("BDI!RST");
    DIRFORM: DirForm = overriding(&options::FTP_DEFAULT_SERVER_DIRFORM);
    NLST_QUOTES: bool = overriding(&options::FTP_DEFAULT_SERVER_NLST_QUOTES);
    REMOTE_FILENAME_LENGTH: NameLength = overriding(&options::FTP_DEFAULT_SERVER_REMOTE_FILENAME_LENGTH);
    DISCINTV: u64 = overriding(&options::FTP_DEFAULT_DISCINTV);
    EDI: bool = key(&YES_NO, "Treat X'15' as a one-byte segment end, not a line end").or("NO");
    KIRN: bool = overriding(&options::FTP_DEFAULT_KIRN);
    RIFS: bool = overriding(&options::FTP_DEFAULT_RIFS);
    SCAN: Scan = overriding(&options::FTP_DEFAULT_SERVER_SCAN);
    IMAGE_TEXT: bool = overriding(&options::IMAGE_TEXT);
    TRANSLATE: Option<String> = key(&OrNone(SITE_FILE, "STANDARD"), "The ASCII and EBCDIC table, in translate/")
        .or("STANDARD");
    FTP_ALLOW_GETBYNBR_DFLAG: bool = overriding(&options::FTP_ALLOW_GETBYNBR_DFLAG_DEFAULT);
    FTP_ALLOW_FOREIGN_DATA: bool = overriding(&options::FTP_ALLOW_FOREIGN_DATA);
    FTP_SHORT_OF_ALLO: ShortOfAllo = overriding(&options::FTP_SHORT_OF_ALLO);
    FTP_DATA_PORT_RANGE: Ports = overriding(&options::FTP_DEFAULT_SERVER_DATA_PORT_RANGE);
    FTP_PORT_RETRIES: u8 = overriding(&options::FTP_DEFAULT_PORT_RETRIES);
    FTP_PORT_RETRY_WAIT_TIME: u64 = overriding(&options::FTP_DEFAULT_PORT_RETRY_WAIT_TIME)
        .alias(&["FTP_RETRY_WAIT_TIME"]);
    MAX_REMOTE_LOGON: Option<usize> = overriding(&options::FTP_DEFAULT_SERVER_MAX_REMOTE_LOGON);
    PASSWORD_CASE: PasswordCase = overriding(&options::PASSWORD_CASE);
    PASSWORD_EXPIRY_DAYS: u16 = overriding(&options::PASSWORD_EXPIRY_DAYS);
    SYST215: String = overriding(&options::SYST215).alias(&["FTP_CLIENT_SYST215"]);

    RECEIVE_OPTIONS: () = key(&GROUP, "How uploads are named and flagged; may run over lines").alias(&["R_O"]);
    BID "RECEIVE_OPTIONS.BID": BatchId = key(&BATCH_ID, "The ID of an upload that has no usable name").or("NONE");
    RENAME "RECEIVE_OPTIONS.RENAME": Shorten = overriding(&options::FTP_DEFAULT_RECEIVE_OPTION_RENAME);
    XMIT "RECEIVE_OPTIONS.XMIT": bool = key(&YES_NO, "Uploads can be fetched").or("NO");
    MULTXMIT "RECEIVE_OPTIONS.MULTXMIT": bool = key(&YES_NO, "Uploads can be fetched again and again").or("NO");
    EO "RECEIVE_OPTIONS.EO": bool = key(&YES_NO, "Uploads can be extracted only once").or("NO");
    TO "RECEIVE_OPTIONS.TO": bool = key(&YES_NO, "Uploads can be sent only once").or("NO");

    SSL_POLICY: Policy = overriding(&options::SSL_DEFAULT_POLICY);
    SSL_CCC_POLICY: Policy = overriding(&options::SSL_DEFAULT_CLIENT_CCC_POLICY);
    SSL_CLIENT_AUTH_POLICY: Policy = overriding(&options::SSL_DEFAULT_CLIENT_AUTH_POLICY);
    SSL_CLIENT_CERT_NAME: String =
        key(&Text(256), "The common name that the certificate must carry; the remote's name if not given");
    SSL_CLIENT_CERT_LOGON: bool = key(&YES_NO, "The certificate alone logs on").or("NO");
    SSL_REQUIRE_CLOSE_NOTIFY: bool = overriding(&options::SSL_REQUIRE_CLOSE_NOTIFY);
    VIEW: Word = key(&Words(&["MAILBOX", "FOLDERS"]), "Show mailboxes in the mainframe's way, or as folders of files; SFTP always has folders")
        .or("MAILBOX");
    TEMP_SUFFIXES: Vec<String> = overriding(&options::TEMP_SUFFIXES);
    TEMP_PREFIXES: Vec<String> = overriding(&options::TEMP_PREFIXES);
}
