//! The keywords of a TYPE=FTP_SERVER or TYPE=SFTP_SERVER remote.

use super::options;
use crate::{
    batch::{BatchId, Content, Name, Scan, Shorten},
    odf::{
        NameLength, Policy, Ports, Secret, Separation, Verify,
        declaration::{
            Fallback::{ByProtocol, OwnName},
            key, keywords, overriding,
        },
        syntax::{Many, Number, OrNone, Text, Word, Words},
        values::*,
    },
};

keywords! {
    NAME: Name = key(&SHORT_NAME, "The name that lists use, and the remote's own mailbox");
    TYPE: Word = key(&Words(&["FTP_SERVER", "SFTP_SERVER"]), "A partner that we call");
    IPADDR "&IPADDR": String = key(&HOST, "Where the server is");
    PORTNO "&PORTNO": u16 = key(&Number(1, 65_535), "The server's port").fallback(ByProtocol("21", "990", "22")).alias(&["&PORT"]);
    USERID "&USERID": String = key(&Text(256), "The name that we log on with").fallback(OwnName);
    PASSWORD "&PASSWORD": Secret = key(&SECRET, "The password that we log on with").secret();
    ACCT "&ACCT": Secret = key(&SECRET, "The account, for an FTP server that asks for one").secret();
    SENDPATH "&SENDPATH": String = key(&Text(1024), "The server's folder for what we send");
    RECVPATH "&RECVPATH": String = key(&Text(1024), "The server's folder to collect from; none if not given");
    DATATYPE "&DATATYPE": Content =
        key(&CONTENT, "The FTP type; if not given, a batch goes in its own and files come in binary");
    BCHSEP: Separation = key(&SEPARATION, "NONE and OPT3 join batches into one file; if not given, a file for each");
    SEND_TEMP_SUFFIX: String = key(&SUFFIX, "Upload under a name with this ending, then rename. Over SFTP it is .part unless this is NONE");
    SEND_OVERWRITE: bool = key(&YES_NO, "Replace a file of the same name at the server; if not given, only a script's PUT over FTP does");
    SEND_VERIFY: Verify = key(&VERIFY, "How a sent file is checked: by its size, by reading it back, or not at all").or("SIZE");
    IN_DOUBT: Word = overriding(&options::IN_DOUBT);
    RECV_SETTLE: u64 = overriding(&options::RECV_SETTLE);
    RECV_VERIFY: Verify = key(&VERIFY, "How a collected file is checked: by size and time where they can tell, always by reading it again, or not at all")
        .or("SIZE");
    TEMP_SUFFIXES: Vec<String> = overriding(&options::TEMP_SUFFIXES);
    TEMP_PREFIXES: Vec<String> = overriding(&options::TEMP_PREFIXES);
    RECV_DELETE: bool = key(&YES_NO, "Delete a file from the server once it is safely collected").or("NO");
    QUOTA: Option<u64> = overriding(&options::QUOTA);
    MAX_BATCH_SIZE: Option<u64> = overriding(&options::MAX_BATCH_SIZE);
    COLL_EMPTY_BATCH: bool = overriding(&options::FTP_DEFAULT_CLIENT_COLL_EMPTY_BATCH);
    XMIT_EMPTY_BATCH: bool = overriding(&options::FTP_DEFAULT_CLIENT_XMIT_EMPTY_BATCH);
    DISCINTV: u64 = overriding(&options::FTP_DEFAULT_DISCINTV);
    MGET_RENAME: Shorten = overriding(&options::FTP_DEFAULT_CLIENT_MGET_RENAME);
    SENDPASV: bool = key(&YES_NO, "Use passive data connections, as most firewalls need").or("NO");
    PASV_DATA_IPADDR: bool = overriding(&options::FTP_CLIENT_PASV_DATA_IPADDR);
    SSL_POLICY: Policy = overriding(&options::SSL_DEFAULT_POLICY);
    SSL_IMPLICIT: bool = key(&YES_NO, "The server speaks TLS from the first byte, and on every data connection").or("NO");
    LOGON_SCRIPT: String = overriding(&options::FTP_LOGON_SCRIPT_DEFAULT);
    SSH_KEY_FILE: String =
        key(&Text(1024), "SFTP: the private key that we log on with; if neither this nor &PASSWORD is given, the site's");
    SSH_KEY_PASSPHRASE: Secret = key(&SECRET, "SFTP: the passphrase of SSH_KEY_FILE").secret();
    SSH_ALGORITHMS: Vec<String> = key(&Many(Text(64)), "SFTP: old algorithms that this server may use too, such as aes128-cbc");
    SFTP_REQUESTS: usize = key(&Number(1, 128), "SFTP: how many reads or writes of a file may be on their way at once").or("128");
    SFTP_LINE_END: Word = key(&Words(&["LF", "CRLF"]), "SFTP: what ends each line of the text that we send").or("LF");

    BID "&BID": BatchId = key(&BATCH_ID, "A batch ID for scripts").or("NONE");
    NEWPASS "&NEWPASS": Secret = key(&SECRET, "A new password for scripts to set").secret();
    DATAMODE "&DATAMODE": Word = key(&Words(&["S", "B", "C"]), "The FTP mode").or("S");
    DATASTRU "&DATASTRU": Word = key(&Words(&["F", "R"]), "The FTP structure").or("F");
    CREATE_DIR_BATCH: bool = overriding(&options::FTP_DEFAULT_CLIENT_CREATE_DIR_BATCH);
    CREATE_LIST_BATCH: bool = overriding(&options::FTP_DEFAULT_CLIENT_CREATE_LIST_BATCH);
    CREATE_NLST_BATCH: bool = overriding(&options::FTP_DEFAULT_CLIENT_CREATE_NLST_BATCH);
    EDI: bool = key(&YES_NO, "Treat X'15' as a one-byte segment end, not a line end").or("NO");
    KIRN: bool = overriding(&options::FTP_DEFAULT_KIRN);
    RIFS: bool = overriding(&options::FTP_DEFAULT_RIFS);
    SCAN: Scan = overriding(&options::FTP_DEFAULT_CLIENT_SCAN);
    TRANSLATE: Option<String> = key(&OrNone(SITE_FILE, "STANDARD"), "The ASCII and EBCDIC table").or("STANDARD");
    FTP_CONTROL_PORT_RANGE: Ports = overriding(&options::FTP_DEFAULT_CLIENT_CONTROL_PORT_RANGE);
    FTP_DATA_PORT_RANGE: Ports = overriding(&options::FTP_DEFAULT_CLIENT_DATA_PORT_RANGE);
    FTP_PORT_RETRIES: u8 = overriding(&options::FTP_DEFAULT_PORT_RETRIES);
    FTP_PORT_RETRY_WAIT_TIME: u64 = overriding(&options::FTP_DEFAULT_PORT_RETRY_WAIT_TIME)
        .alias(&["FTP_RETRY_WAIT_TIME"]);
    IDENT: bool = key(&YES_NO, "Find out whether the server is a mailbox server too").or("YES");
    REMOTE_FILENAME_LENGTH: NameLength = overriding(&options::FTP_DEFAULT_CLIENT_REMOTE_FILENAME_LENGTH);
    SENDSITE: bool = key(&YES_NO, "Send a batch's record format in a SITE command").or("NO");
    SSL_CERT_FILE: String = key(&Text(1024), "The certificate chain that we show this server; none if not given")
        .needs(&options::SSL);
    SSL_KEY_FILE: String = key(&Text(1024), "Its private key; if not given, it is in the same file")
        .needs(&options::SSL);
    SSL_KEY_PASSPHRASE: Secret = key(&SECRET, "The passphrase of those two files").secret().needs(&options::SSL);
    SSL_CCC_POLICY: Policy = overriding(&options::SSL_DEFAULT_SERVER_CCC_POLICY);
}
