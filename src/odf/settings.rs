//! The effective settings: what the rest of the program knows of the ODF.
//!
//! Defaults and inheritance are already applied. A keyword that has no field here has no effect,
//! and its declaration must say so.

use super::TempNames;
use crate::batch::{
    BatchId, Content, DirForm, Disposition, FlagFilter, MailboxId, Name, Scan, Shorten, codepage::CodePage,
};
use jiff::{
    civil::{Date, Time, Weekday},
    tz::TimeZone,
};
use std::{
    collections::{BTreeMap, HashMap},
    fmt,
    net::Ipv4Addr,
    ops::RangeInclusive,
    path::PathBuf,
    sync::Arc,
    time::Duration,
};

#[derive(Debug, Clone)]
pub struct Settings {
    pub storage: Storage,
    /// `None` is the embedded repository.
    pub cluster: Option<super::Cluster>,
    pub encryption: Option<Encryption>,
    /// `None` unless FTP=YES.
    pub ftp: Option<Ftp>,
    /// SFTP_SERVER_PORT
    pub sftp: Option<Listen>,
    /// HTTP_SERVER_PORT
    pub http: Option<Listen>,
    pub admission: Admission,
    pub balancing: super::Balancing,
    /// `None` unless SSL=YES.
    pub tls: Option<Tls>,
    pub mailbox_check: MailboxCheck,
    /// CONSLOG
    pub log_sessions: bool,
    /// TIME_ZONE; `None` is the system's.
    pub time_zone: Option<TimeZone>,
    /// What a session has before it names a remote: the *OPTIONS values and the defaults.
    pub client_defaults: Arc<Client>,
    pub clients: HashMap<Name, Arc<Client>>,
    /// The prefix of each `NAME=prefix*`, in upper case, in the order written.
    pub generic_clients: Vec<(String, Arc<Client>)>,
    pub servers: HashMap<Name, Arc<Server>>,
    /// The FTP lists, in the order written.
    pub lists: Vec<Arc<List>>,
    pub calendars: BTreeMap<Name, Calendar>,
    pub calling: Calling,
    pub agents: super::Agents,
    pub operating: Operating,
    /// DIALOG_FTP: names, which may end in `*`.
    pub dialog_traces: Vec<String>,
    /// TRACE_FTP
    pub transfer_traces: Vec<String>,
}

/// The console, and the upkeep of the repository.
#[derive(Debug, Clone)]
pub struct Operating {
    /// CMB001I
    pub prompt: Option<String>,
    /// COUNT=RECORD
    pub count_records: bool,
    /// DALLOC_VBQ_INUSE=RETRY
    pub retry_vbq: bool,
    /// DALLOC_VLF_INUSE=RETRY
    pub retry_vlf: bool,
    /// DALLOC_RETRY_INTERVAL
    pub retry_interval: Duration,
    /// DALLOC_VBQ_STOUTL=ALLOW
    pub utilities_on_offline_vbq: bool,
    /// RETAIN_BATCH_DAYS; `None` is for ever.
    pub batch_days: Option<u16>,
    /// RETAIN_LOG_DAYS; `None` is for ever.
    pub log_days: Option<u16>,
    /// RETAIN_TIME
    pub upkeep_time: Time,
    /// HELD_WARN_TIME
    pub held_time: Duration,
}

/// What holds for every auto connect list.
#[derive(Debug, Clone)]
pub struct Calling {
    /// FTP_MAX_CLIENT_THREADS
    pub max_sessions: usize,
    /// SCRIPT_INTERVAL_TIME; `None` is no limit.
    pub script_time: Option<Duration>,
    pub summary: Summary,
    /// MBXHLQ
    pub qualifier: String,
    /// MBXNAME
    pub system_name: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Summary {
    Only,
    Any,
    Final,
}

/// What becomes of a start that must wait.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Queueing {
    No,
    /// It is queued, unless the same start is running or queued.
    Yes,
    Force,
}

impl Queueing {
    pub const NAMES: &[(&str, Self)] = &[
        ("YES", Self::Yes),
        ("NO", Self::No),
        ("FORCE", Self::Force),
        ("Y", Self::Yes),
        ("N", Self::No),
        ("F", Self::Force),
    ];
}

/// Which of a script's listings are kept as batches.
#[derive(Debug, Clone, Copy, Default)]
pub struct Listings {
    pub dir: bool,
    pub list: bool,
    pub names: bool,
}

impl Settings {
    /// Whether anything is exchanged with partners at all. If not, no list runs.
    pub fn exchanges(&self) -> bool {
        self.ftp.is_some() || self.sftp.is_some() || self.servers.values().any(|server| server.ssh.is_some())
    }

    /// A remote's own definition, or else the first generic one that fits. No generic one fits ANONYMOUS.
    pub fn client(&self, name: &Name) -> Option<&Arc<Client>> {
        let fits = |prefix: &str| !name.is_anonymous() && name.as_str().starts_with(prefix);
        let generic = || self.generic_clients.iter().find(|(prefix, _)| fits(prefix));
        self.clients.get(name).or_else(|| generic().map(|(_, client)| client))
    }

    /// Those that a remote meets first, if it both calls and is called.
    pub fn limits(&self, name: &Name) -> Limits {
        let called = self.servers.get(name).map(|server| server.limits);
        // A generic definition may fit the name of a server that never calls.
        let calling = if called.is_some() { self.clients.get(name) } else { self.client(name) };
        let both = [calling.map(|client| client.limits), called];
        let least = |limit: fn(&Limits) -> Option<u64>| both.iter().flatten().filter_map(limit).min();
        Limits { quota: least(|limits| limits.quota), file_size: least(|limits| limits.file_size) }
    }

    pub fn list(&self, name: &Name) -> Option<&Arc<List>> {
        self.lists.iter().find(|list| list.name == *name)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Storage {
    /// VPF: one folder name, safe to join to a path.
    pub name: String,
    pub vbq: Rotation,
    pub vlf: Rotation,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Encryption {
    /// ENCRYPTION_KEY_FILE
    pub key_file: PathBuf,
    /// DECRYPT_BATCHES: the keys are only for reading.
    pub decrypt: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Rotation {
    /// VBQSIZE, VLFSIZE
    pub capacity: u64,
    /// VBQPCT, VLFPCT
    pub percent: u8,
    /// VBQROTAT, VLFROTAT
    pub files: u8,
}

#[derive(Debug, Clone)]
pub struct Ftp {
    /// FTP_SERVER_CONTROL_PORT
    pub listen: Listen,
    /// FTP_IMPLICIT_PORT
    pub implicit: Option<Listen>,
    /// FTP_PASV_ADDRESS
    pub pasv_address: Option<super::PerNode<Ipv4Addr>>,
    /// FTP_PASV_PORTS
    pub pasv_ports: Option<super::PerNode<Vec<RangeInclusive<u16>>>>,
    /// FTP_LOGON_REPLY
    pub greeting: Vec<String>,
}

/// The limits on partners that call, over either protocol.
#[derive(Debug, Clone, Copy)]
pub struct Admission {
    /// FTP_MAX_SERVER_THREADS
    pub max_sessions: usize,
    /// FTP_CONNECT_INTERVAL
    pub logon_time: Duration,
    /// FTP_LOGON_FAILURE_LIMIT; `None` never blocks.
    pub failure_limit: Option<u32>,
    /// FTP_LOGON_BLOCK_TIME
    pub block_time: Duration,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Listen {
    /// An address or host name; `None` is every interface.
    pub host: Option<String>,
    /// 0 lets the system choose.
    pub port: u16,
}

impl Listen {
    /// Whether only this machine can connect.
    pub fn is_loopback(&self) -> bool {
        let is_own = |host: &String| {
            host.parse().map_or(host.eq_ignore_ascii_case("localhost"), |ip: std::net::IpAddr| ip.is_loopback())
        };
        self.host.as_ref().is_some_and(is_own)
    }
}

/// FTP_SHORT_OF_ALLO
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ShortOfAllo {
    Warn,
    Fail,
    Ignore,
}

#[derive(Debug, Clone)]
pub struct Tls {
    /// SSL_CERT_FILE, relative to the site.
    pub cert_file: PathBuf,
    /// SSL_KEY_FILE, relative to the site.
    pub key_file: PathBuf,
    /// SSL_KEY_PASSPHRASE
    pub key_passphrase: Option<Secret>,
    /// SSL_TIMEOUT; zero turns resumption off.
    pub session_life: Duration,
    /// SSL_CHECK_CERT_EXPIRE; `None` checks nothing.
    pub expiry_check: Option<ExpiryCheck>,
}

#[derive(Debug, Clone, Copy)]
pub struct ExpiryCheck {
    /// ALL, not only SERVER.
    pub all: bool,
    /// SSL_CHECK_CERT_EXPIRE_WARN_DATE
    pub warn_days: u16,
    /// SSL_CHECK_CERT_EXPIRE_TIME
    pub time: Time,
}

/// From FTPSECURE, or else MBXSECURE.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MailboxCheck {
    /// Unset, BATCH or ALL.
    Enforce,
    Warn,
    /// OFF or LOGON.
    Off,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Policy {
    Disallowed,
    Optional,
    Required,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Separation {
    None,
    Opt3,
    Opt4,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NameLength {
    Short,
    Long,
    Long64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PasswordCase {
    Upper,
    Mixed,
    Both,
}

impl PasswordCase {
    /// A new password as it is stored, so that it matches what a logon will make of it.
    pub fn as_stored(self, password: &str) -> String {
        if self == Self::Upper { password.to_uppercase() } else { password.into() }
    }
}

/// Which local ports data connections use.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Ports {
    Any,
    /// L-1
    BelowListener,
    /// U
    OfControl,
    Ranges(Vec<RangeInclusive<u16>>),
}

#[derive(Debug, Clone)]
pub struct DataPorts {
    /// FTP_DATA_PORT_RANGE
    pub ports: Ports,
    /// FTP_PORT_RETRIES
    pub retries: u8,
    /// FTP_PORT_RETRY_WAIT_TIME
    pub retry_wait: Duration,
}

/// How much is taken from a remote. `None` is no limit.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Limits {
    /// QUOTA
    pub quota: Option<u64>,
    /// MAX_BATCH_SIZE
    pub file_size: Option<u64>,
}

/// A TYPE=FTP_CLIENT remote: a partner that calls us.
#[derive(Debug, Clone)]
pub struct Client {
    /// BCHSEP
    pub separation: Separation,
    pub limits: Limits,
    /// COLL_EMPTY_BATCH
    pub collect_empty: bool,
    /// XMIT_EMPTY_BATCH
    pub transmit_empty: bool,
    pub dir_filter: FlagFilter,
    pub ls_filter: FlagFilter,
    pub dirform: DirForm,
    /// DISCINTV; `None` waits for ever.
    pub idle_time: Option<Duration>,
    pub edi: bool,
    pub kirn: bool,
    pub rifs: bool,
    pub scan: Scan,
    /// FTP_ALLOW_GETBYNBR_DFLAG
    pub fetch_deleted: bool,
    pub short_of_allo: ShortOfAllo,
    /// FTP_ALLOW_FOREIGN_DATA
    pub foreign_data: bool,
    pub data_ports: DataPorts,
    /// MAX_REMOTE_LOGON; `None` is no limit of its own.
    pub max_logons: Option<usize>,
    pub nlst_quotes: bool,
    /// How much of a BID NLST shows under BCHSEP=NONE: FTP_DEFAULT_SERVER_BCHSEP_NONE_FILENAME_FORMAT.
    pub none_name_width: usize,
    /// The same under OPT3: FTP_DEFAULT_SERVER_BCHSEP_OPT3_FILENAME_FORMAT.
    pub opt3_name_width: usize,
    /// REMOTE_FILENAME_LENGTH
    pub name_length: NameLength,
    pub one_batch: bool,
    pub password_case: PasswordCase,
    /// PASSWORD_EXPIRY_DAYS; `None` never expires.
    pub password_days: Option<u16>,
    /// RECEIVE_OPTIONS=(BID=)
    pub default_id: BatchId,
    /// RECEIVE_OPTIONS=(RENAME=)
    pub rename: Shorten,
    /// The rest of RECEIVE_OPTIONS.
    pub disposition: Disposition,
    /// SSL_POLICY; `Disallowed` unless SSL=YES.
    pub tls_policy: Policy,
    /// SSL_CCC_POLICY
    pub ccc_policy: Policy,
    /// SSL_CLIENT_AUTH_POLICY
    pub certificate_policy: Policy,
    /// SSL_CLIENT_CERT_NAME; `None` is the remote's name.
    pub certificate_name: Option<String>,
    /// SSL_CLIENT_CERT_LOGON
    pub certificate_logon: bool,
    /// SSL_REQUIRE_CLOSE_NOTIFY
    pub require_close_notify: bool,
    pub syst215: Option<String>,
    /// TRANSLATE
    pub code_page: Arc<CodePage>,
    /// IMAGE_TEXT=EBCDIC
    pub image_text_ebcdic: bool,
    /// VIEW=FOLDERS
    pub folder_view: bool,
    pub temp_names: TempNames,
}

/// SEND_VERIFY and RECV_VERIFY
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verify {
    Size,
    Read,
    No,
}

/// What only a TYPE=SFTP_SERVER remote has.
#[derive(Debug, Clone)]
pub struct Ssh {
    /// SSH_KEY_FILE
    pub key_file: Option<String>,
    /// SSH_KEY_PASSPHRASE
    pub passphrase: Option<Secret>,
    /// SFTP_LINE_END=CRLF
    pub crlf: bool,
    /// SSH_ALGORITHMS
    pub algorithms: Vec<String>,
    /// SFTP_REQUESTS
    pub requests: usize,
}

impl Server {
    /// The port of its protocol, for a script's OPEN that names none.
    pub fn usual_port(&self) -> u16 {
        match self.ssh {
            Some(_) => 22,
            None if self.implicit_tls => 990,
            None => 21,
        }
    }

    /// SSH_ALGORITHMS, in lower case.
    pub fn ssh_algorithms(&self) -> &[String] {
        self.ssh.as_ref().map_or(&[], |ssh| &ssh.algorithms)
    }

    /// A key that the partner does not expect may count as a failed logon, so a password alone means no key.
    pub fn uses_ssh_key(&self) -> bool {
        self.ssh.as_ref().is_some_and(|ssh| ssh.key_file.is_some() || self.password.is_none())
    }
}

/// A TYPE=FTP_SERVER or TYPE=SFTP_SERVER remote: a partner that we call.
#[derive(Debug, Clone)]
pub struct Server {
    pub limits: Limits,
    pub name: Name,
    /// Present if we call it by SFTP.
    pub ssh: Option<Ssh>,
    /// &IPADDR
    pub host: Option<String>,
    /// &PORTNO
    pub port: u16,
    /// &USERID
    pub user: String,
    /// &PASSWORD
    pub password: Option<Secret>,
    /// &ACCT
    pub account: Option<Secret>,
    /// &SENDPATH
    pub send_path: Option<String>,
    /// &RECVPATH
    pub receive_path: Option<String>,
    /// &DATATYPE, only if written.
    pub data_type: Option<Content>,
    /// SEND_TEMP_SUFFIX
    pub temp_suffix: Option<String>,
    /// SEND_OVERWRITE, only if written.
    pub overwrite: Option<bool>,
    pub send_verify: Verify,
    /// IN_DOUBT=HOLD
    pub hold_in_doubt: bool,
    /// RECV_SETTLE
    pub settle: Duration,
    pub receive_verify: Verify,
    pub temp_names: TempNames,
    /// RECV_DELETE
    pub delete_received: bool,
    /// COLL_EMPTY_BATCH
    pub collect_empty: bool,
    /// XMIT_EMPTY_BATCH
    pub transmit_empty: bool,
    /// DISCINTV; `None` waits for ever.
    pub idle_time: Option<Duration>,
    /// MGET_RENAME
    pub rename: Shorten,
    /// SENDPASV
    pub passive: bool,
    /// PASV_DATA_IPADDR=CPADDR
    pub pasv_to_control_address: bool,
    /// SSL_POLICY; `Disallowed` unless SSL=YES.
    pub tls_policy: Policy,
    /// SSL_IMPLICIT
    pub implicit_tls: bool,
    /// FTP_CONNECT_INTERVAL
    pub logon_time: Duration,
    /// LOGON_SCRIPT, or FTP_LOGON_SCRIPT_DEFAULT.
    pub logon_script: Option<String>,
    /// &BID
    pub batch_id: BatchId,
    /// &NEWPASS
    pub new_password: Option<Secret>,
    /// &DATAMODE: S, B or C.
    pub data_mode: &'static str,
    /// &DATASTRU: F or R.
    pub data_structure: &'static str,
    /// CREATE_DIR_BATCH, CREATE_LIST_BATCH and CREATE_NLST_BATCH
    pub keep_listings: Listings,
    /// FTP_DEFAULT_CLIENT_LOCDIRFORM
    pub dirform: DirForm,
    pub edi: bool,
    pub kirn: bool,
    pub rifs: bool,
    pub scan: Scan,
    /// TRANSLATE
    pub code_page: Arc<CodePage>,
    /// FTP_CONTROL_PORT_RANGE
    pub control_ports: Ports,
    pub data_ports: DataPorts,
    pub ident: bool,
    /// REMOTE_FILENAME_LENGTH
    pub name_length: NameLength,
    /// Whether the remote itself has that keyword.
    pub name_length_written: bool,
    /// How much of a BID names a file: FTP_DEFAULT_CLIENT_BCHSEP_NONE_FILENAME_FORMAT.
    pub none_name_width: usize,
    /// The same under OPT3.
    pub opt3_name_width: usize,
    /// SENDSITE
    pub send_attributes: bool,
    /// SSL_CCC_POLICY
    pub ccc_policy: Policy,
    /// SSL_CERT_FILE, relative to the site.
    pub cert_file: Option<String>,
    /// SSL_KEY_FILE; `None` is the same file.
    pub key_file: Option<String>,
    /// SSL_KEY_PASSPHRASE
    pub key_passphrase: Option<Secret>,
}

/// A password, or where to find it when it is needed.
#[derive(Clone, PartialEq, Eq)]
pub enum Secret {
    Literal(String),
    Env(String),
    File(PathBuf),
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("********")
    }
}

/// An auto connect list.
#[derive(Debug, Clone)]
pub struct List {
    pub name: Name,
    /// TIME, sorted, each once.
    pub times: Vec<Time>,
    pub calendar: Calendar,
    /// RETRY: how often a failed remote is tried again.
    pub retries: u16,
    /// DELAY: the wait before each retry.
    pub retry_delay: Duration,
    /// ACQUEUE
    pub queueing: Queueing,
    /// SESSIONS
    pub sessions: usize,
    pub entries: Vec<ListEntry>,
}

#[derive(Debug, Clone)]
pub struct ListEntry {
    pub server: Arc<Server>,
    /// AC_SCRIPT, or FTP_AC_SCRIPT_DEFAULT.
    pub script: Option<String>,
    /// BCHSEP of the entry or else the remote, only if written.
    pub separation: Option<Separation>,
    pub one_batch: bool,
    /// &BEGINLIST
    pub begin_list: Option<MailboxId>,
    /// &IDLIST
    pub id_list: Vec<MailboxId>,
    /// &ENDLIST
    pub end_list: Option<MailboxId>,
}

/// The default calendar has every day.
#[derive(Debug, Clone, Default)]
pub struct Calendar {
    /// DATES, as month and day.
    pub dates: Vec<(i8, i8)>,
    /// EXDATES
    pub except_dates: Vec<(i8, i8)>,
    /// EXDAYS
    pub except_days: Vec<Weekday>,
}

impl Calendar {
    /// A date overrides its day of the week.
    pub fn includes(&self, date: Date) -> bool {
        let day = (date.month(), date.day());
        self.dates.contains(&day) || !(self.except_dates.contains(&day) || self.except_days.contains(&date.weekday()))
    }
}
