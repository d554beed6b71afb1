//! A document without errors to `Settings`.
//!
//! `?` follows a keyword that has a default, or that the checks have shown to be there, so `None` is never the file's
//! fault.

use super::{
    TempNames,
    crosscheck::Tables,
    document::{Document, ListRecord},
    keywords::{
        CLIENT, SERVER, client,
        connect::{calendar, entry, list},
        options, server,
    },
    record::{Record, Scope},
    settings::*,
    values::ClientName,
};
use crate::batch::{Disposition, Name, codepage::CodePage};
use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::Duration,
};

pub fn settings(document: &Document, tables: &Tables) -> Option<Settings> {
    let scope = Scope(&[&document.options]);
    let calendars = document.calendars.iter().map(|record| calendar(Scope(&[record, &document.options])));
    let mut settings = Settings {
        storage: storage(scope)?,
        cluster: super::Cluster::build(scope),
        encryption: encryption(scope),
        ftp: if scope.get(&options::FTP)? { Some(ftp(scope, &document.greeting)?) } else { None },
        sftp: scope.get(&options::SFTP_SERVER_PORT),
        http: scope.get(&options::HTTP_SERVER_PORT),
        admission: admission(scope)?,
        balancing: super::Balancing::build(scope)?,
        tls: if scope.get(&options::SSL)? { Some(tls(scope)?) } else { None },
        mailbox_check: match scope.get(&options::FTPSECURE)? {
            "OFF" | "LOGON" => MailboxCheck::Off,
            "WARN" => MailboxCheck::Warn,
            _ => MailboxCheck::Enforce,
        },
        log_sessions: scope.get(&options::CONSLOG)?,
        time_zone: scope.get(&options::TIME_ZONE),
        client_defaults: Arc::new(client(Scope(&[&Record::section(&CLIENT), &document.options]), tables)?),
        clients: HashMap::new(),
        generic_clients: Vec::new(),
        servers: HashMap::new(),
        lists: Vec::new(),
        calendars: calendars.collect::<Option<_>>()?,
        agents: super::Agents::build(scope)?,
        calling: Calling {
            max_sessions: scope.get(&options::FTP_MAX_CLIENT_THREADS)?,
            script_time: unless_zero(scope.get(&options::SCRIPT_INTERVAL_TIME)?).map(Duration::from_secs),
            summary: scope.get(&options::SUMMARY)?,
            qualifier: scope.get(&options::MBXHLQ)?,
            system_name: scope.get(&options::MBXNAME)?,
        },
        operating: Operating {
            prompt: scope.get(&options::CMB001I),
            count_records: scope.get(&options::COUNT)? == "RECORD",
            retry_vbq: scope.get(&options::DALLOC_VBQ_INUSE)?,
            retry_vlf: scope.get(&options::DALLOC_VLF_INUSE)?,
            retry_interval: Duration::from_secs(scope.get(&options::DALLOC_RETRY_INTERVAL)?),
            utilities_on_offline_vbq: scope.get(&options::DALLOC_VBQ_STOUTL)?,
            batch_days: unless_zero(scope.get(&options::RETAIN_BATCH_DAYS)?),
            log_days: unless_zero(scope.get(&options::RETAIN_LOG_DAYS)?),
            held_time: Duration::from_mins(scope.get(&options::HELD_WARN_TIME)?),
            upkeep_time: scope.get(&options::RETAIN_TIME)?,
        },
        dialog_traces: scope.get(&options::DIALOG_FTP).filter(|names| *names != ["NO"]).unwrap_or_default(),
        transfer_traces: scope.get(&options::TRACE_FTP).filter(|names| *names != ["NO"]).unwrap_or_default(),
    };
    for remote in document.remotes_of(&CLIENT) {
        let scope = Scope(&[remote, &document.options]);
        let built = Arc::new(client(scope, tables)?);
        match scope.get(&client::NAME)? {
            ClientName::Exact(name) => drop(settings.clients.insert(name, built)),
            ClientName::Generic(prefix) => settings.generic_clients.push((prefix, built)),
        }
    }
    for remote in document.remotes_of(&SERVER) {
        let built = server(Scope(&[remote, &document.options]), tables)?;
        settings.servers.insert(built.name.clone(), Arc::new(built));
    }
    let known = Known {
        options: &document.options,
        records: document.servers(),
        servers: &settings.servers,
        calendars: &settings.calendars,
    };
    settings.lists = document.ftp_lists().map(|record| known.list(record).map(Arc::new)).collect::<Option<_>>()?;
    Some(settings)
}

fn unless_zero<T: Default + PartialEq>(number: T) -> Option<T> {
    (number != T::default()).then_some(number)
}

fn storage(scope: Scope) -> Option<Storage> {
    let rotation = |size, percent, files| {
        Some(Rotation { capacity: scope.get(size)?, percent: scope.get(percent)?, files: scope.get(files)? })
    };
    Some(Storage {
        name: scope.get(&options::VPF)?,
        vbq: rotation(&options::VBQSIZE, &options::VBQPCT, &options::VBQROTAT)?,
        vlf: rotation(&options::VLFSIZE, &options::VLFPCT, &options::VLFROTAT)?,
    })
}

fn encryption(scope: Scope) -> Option<Encryption> {
    let key_file = scope.get(&options::ENCRYPTION_KEY_FILE)?.into();
    Some(Encryption { key_file, decrypt: scope.get(&options::DECRYPT_BATCHES)? })
}

fn ftp(scope: Scope, greeting: &[String]) -> Option<Ftp> {
    Some(Ftp {
        listen: scope.get(&options::FTP_SERVER_CONTROL_PORT)?,
        implicit: scope.get(&options::FTP_IMPLICIT_PORT),
        pasv_address: scope.get(&options::FTP_PASV_ADDRESS),
        pasv_ports: scope.get(&options::FTP_PASV_PORTS),
        greeting: greeting.to_vec(),
    })
}

fn admission(scope: Scope) -> Option<super::Admission> {
    Some(super::Admission {
        max_sessions: scope.get(&options::FTP_MAX_SERVER_THREADS)?,
        logon_time: Duration::from_secs(scope.get(&options::FTP_CONNECT_INTERVAL)?),
        failure_limit: unless_zero(scope.get(&options::FTP_LOGON_FAILURE_LIMIT)?),
        block_time: Duration::from_secs(scope.get(&options::FTP_LOGON_BLOCK_TIME)?),
    })
}

fn tls(scope: Scope) -> Option<Tls> {
    let warn_days = scope.get(&options::SSL_CHECK_CERT_EXPIRE_WARN_DATE)?;
    let time = scope.get(&options::SSL_CHECK_CERT_EXPIRE_TIME)?;
    Some(Tls {
        cert_file: scope.get(&options::SSL_CERT_FILE)?.into(),
        key_file: scope.get(&options::SSL_KEY_FILE)?.into(),
        key_passphrase: scope.get(&options::SSL_KEY_PASSPHRASE),
        session_life: Duration::from_secs(scope.get(&options::SSL_TIMEOUT)?),
        expiry_check: scope.get(&options::SSL_CHECK_CERT_EXPIRE)?.map(|all| ExpiryCheck { all, warn_days, time }),
    })
}

fn client(scope: Scope, tables: &Tables) -> Option<Client> {
    Some(Client {
        separation: scope.get(&client::BCHSEP)?,
        limits: Limits { quota: scope.get(&client::QUOTA)?, file_size: scope.get(&client::MAX_BATCH_SIZE)? },
        collect_empty: scope.get(&client::COLL_EMPTY_BATCH)?,
        transmit_empty: scope.get(&client::XMIT_EMPTY_BATCH)?,
        dir_filter: scope.get(&client::DIR_FILTER)?,
        ls_filter: scope.get(&client::LS_FILTER)?,
        dirform: scope.get(&client::DIRFORM)?,
        idle_time: unless_zero(scope.get(&client::DISCINTV)?).map(Duration::from_secs),
        edi: scope.get(&client::EDI)?,
        kirn: scope.get(&client::KIRN)?,
        rifs: scope.get(&client::RIFS)?,
        scan: scope.get(&client::SCAN)?,
        fetch_deleted: scope.get(&client::FTP_ALLOW_GETBYNBR_DFLAG)?,
        short_of_allo: scope.get(&client::FTP_SHORT_OF_ALLO)?,
        foreign_data: scope.get(&client::FTP_ALLOW_FOREIGN_DATA)?,
        data_ports: DataPorts {
            ports: scope.get(&client::FTP_DATA_PORT_RANGE).unwrap_or(Ports::Any),
            retries: scope.get(&client::FTP_PORT_RETRIES)?,
            retry_wait: Duration::from_secs(scope.get(&client::FTP_PORT_RETRY_WAIT_TIME)?),
        },
        max_logons: scope.get(&client::MAX_REMOTE_LOGON)?,
        nlst_quotes: scope.get(&client::NLST_QUOTES)?,
        none_name_width: scope.get(&options::FTP_DEFAULT_SERVER_BCHSEP_NONE_FILENAME_FORMAT)?,
        opt3_name_width: scope.get(&options::FTP_DEFAULT_SERVER_BCHSEP_OPT3_FILENAME_FORMAT)?,
        name_length: scope.get(&client::REMOTE_FILENAME_LENGTH)?,
        one_batch: scope.get(&client::ONEBATCH)?,
        password_case: scope.get(&client::PASSWORD_CASE)?,
        password_days: unless_zero(scope.get(&client::PASSWORD_EXPIRY_DAYS)?),
        default_id: scope.get(&client::BID)?,
        rename: scope.get(&client::RENAME)?,
        disposition: Disposition {
            xmit: scope.get(&client::XMIT)?,
            multxmit: scope.get(&client::MULTXMIT)?,
            extract_once: scope.get(&client::EO)?,
            transmit_once: scope.get(&client::TO)?,
        },
        tls_policy: scope.get(&client::SSL_POLICY)?,
        ccc_policy: scope.get(&client::SSL_CCC_POLICY)?,
        certificate_policy: scope.get(&client::SSL_CLIENT_AUTH_POLICY)?,
        certificate_name: scope.get(&client::SSL_CLIENT_CERT_NAME),
        certificate_logon: scope.get(&client::SSL_CLIENT_CERT_LOGON)?,
        require_close_notify: scope.get(&client::SSL_REQUIRE_CLOSE_NOTIFY)?,
        syst215: scope.get(&client::SYST215),
        code_page: code_page(scope.get(&client::TRANSLATE)?, tables)?,
        image_text_ebcdic: scope.get(&client::IMAGE_TEXT)?,
        folder_view: scope.get(&client::VIEW)? == "FOLDERS",
        temp_names: temp_names(scope.get(&client::TEMP_PREFIXES)?, scope.get(&client::TEMP_SUFFIXES)?),
    })
}

fn temp_names(prefixes: Vec<String>, suffixes: Vec<String>) -> TempNames {
    let named = |all: Vec<String>| all.into_iter().filter(|one| !one.eq_ignore_ascii_case("NONE")).collect();
    TempNames { prefixes: named(prefixes), suffixes: named(suffixes) }
}

fn code_page(table: Option<String>, tables: &Tables) -> Option<Arc<CodePage>> {
    table.map_or_else(|| Some(CodePage::standard()), |table| tables.get(&table)?.clone().ok())
}

fn server(scope: Scope, tables: &Tables) -> Option<Server> {
    let server = Server {
        ssh: None,
        name: scope.get(&server::NAME)?,
        host: scope.get(&server::IPADDR),
        port: scope.get(&server::PORTNO)?,
        user: scope.get(&server::USERID)?,
        password: scope.get(&server::PASSWORD),
        account: scope.get(&server::ACCT),
        send_path: scope.get(&server::SENDPATH),
        receive_path: scope.get(&server::RECVPATH),
        data_type: scope.get(&server::DATATYPE),
        temp_suffix: scope.get(&server::SEND_TEMP_SUFFIX),
        overwrite: scope.get(&server::SEND_OVERWRITE),
        send_verify: scope.get(&server::SEND_VERIFY)?,
        hold_in_doubt: scope.get(&server::IN_DOUBT)? == "HOLD",
        settle: Duration::from_secs(scope.get(&server::RECV_SETTLE)?),
        receive_verify: scope.get(&server::RECV_VERIFY)?,
        temp_names: temp_names(scope.get(&server::TEMP_PREFIXES)?, scope.get(&server::TEMP_SUFFIXES)?),
        delete_received: scope.get(&server::RECV_DELETE)?,
        limits: Limits { quota: scope.get(&server::QUOTA)?, file_size: scope.get(&server::MAX_BATCH_SIZE)? },
        collect_empty: scope.get(&server::COLL_EMPTY_BATCH)?,
        transmit_empty: scope.get(&server::XMIT_EMPTY_BATCH)?,
        idle_time: unless_zero(scope.get(&server::DISCINTV)?).map(Duration::from_secs),
        rename: scope.get(&server::MGET_RENAME)?,
        passive: scope.get(&server::SENDPASV)?,
        pasv_to_control_address: scope.get(&server::PASV_DATA_IPADDR)?,
        tls_policy: if scope.is_on(&server::SSL_IMPLICIT) {
            Policy::Required
        } else {
            scope.get(&server::SSL_POLICY)?
        },
        implicit_tls: scope.get(&server::SSL_IMPLICIT)?,
        logon_time: Duration::from_secs(scope.get(&options::FTP_CONNECT_INTERVAL)?),
        logon_script: scope.get(&server::LOGON_SCRIPT),
        batch_id: scope.get(&server::BID)?,
        new_password: scope.get(&server::NEWPASS),
        data_mode: scope.get(&server::DATAMODE)?,
        data_structure: scope.get(&server::DATASTRU)?,
        keep_listings: Listings {
            dir: scope.get(&server::CREATE_DIR_BATCH)?,
            list: scope.get(&server::CREATE_LIST_BATCH)?,
            names: scope.get(&server::CREATE_NLST_BATCH)?,
        },
        dirform: scope.get(&options::FTP_DEFAULT_CLIENT_LOCDIRFORM)?,
        edi: scope.get(&server::EDI)?,
        kirn: scope.get(&server::KIRN)?,
        rifs: scope.get(&server::RIFS)?,
        scan: scope.get(&server::SCAN)?,
        code_page: code_page(scope.get(&server::TRANSLATE)?, tables)?,
        control_ports: scope.get(&server::FTP_CONTROL_PORT_RANGE).unwrap_or(Ports::Any),
        data_ports: DataPorts {
            ports: scope.get(&server::FTP_DATA_PORT_RANGE).unwrap_or(Ports::Any),
            retries: scope.get(&server::FTP_PORT_RETRIES)?,
            retry_wait: Duration::from_secs(scope.get(&server::FTP_PORT_RETRY_WAIT_TIME)?),
        },
        ident: scope.get(&server::IDENT)?,
        name_length: scope.get(&server::REMOTE_FILENAME_LENGTH)?,
        name_length_written: scope.0.first()?.written(&server::REMOTE_FILENAME_LENGTH).is_some(),
        none_name_width: scope.get(&options::FTP_DEFAULT_CLIENT_BCHSEP_NONE_FILENAME_FORMAT)?,
        opt3_name_width: scope.get(&options::FTP_DEFAULT_CLIENT_BCHSEP_OPT3_FILENAME_FORMAT)?,
        send_attributes: scope.get(&server::SENDSITE)?,
        ccc_policy: scope.get(&server::SSL_CCC_POLICY)?,
        cert_file: scope.get(&server::SSL_CERT_FILE),
        key_file: scope.get(&server::SSL_KEY_FILE),
        key_passphrase: scope.get(&server::SSL_KEY_PASSPHRASE),
    };
    if !scope.is_sftp() {
        return Some(server);
    }
    let suffix = server.temp_suffix.clone().unwrap_or(".part".into());
    Some(Server {
        ssh: Some(Ssh {
            key_file: scope.get(&server::SSH_KEY_FILE),
            passphrase: scope.get(&server::SSH_KEY_PASSPHRASE),
            crlf: scope.get(&server::SFTP_LINE_END)? == "CRLF",
            algorithms: scope
                .get(&server::SSH_ALGORITHMS)
                .iter()
                .flatten()
                .map(|name| name.to_ascii_lowercase())
                .collect(),
            requests: scope.get(&server::SFTP_REQUESTS)?,
        }),
        temp_suffix: (!suffix.eq_ignore_ascii_case("NONE")).then_some(suffix),
        tls_policy: Policy::Disallowed,
        implicit_tls: false,
        account: None,
        data_mode: "S",
        data_structure: "F",
        send_attributes: false,
        ..server
    })
}

fn calendar(scope: Scope) -> Option<(Name, Calendar)> {
    let days = Calendar {
        dates: scope.get(&calendar::DATES).unwrap_or_default(),
        except_dates: scope.get(&calendar::EXDATES).unwrap_or_default(),
        except_days: scope.get(&calendar::EXDAYS).unwrap_or_default(),
    };
    Some((scope.get(&calendar::NAME)?, days))
}

/// What a list can refer to.
struct Known<'a> {
    options: &'a Record,
    records: HashMap<&'a str, &'a Record>,
    servers: &'a HashMap<Name, Arc<Server>>,
    calendars: &'a BTreeMap<Name, Calendar>,
}

impl Known<'_> {
    fn list(&self, record: &ListRecord) -> Option<List> {
        let scope = Scope(&[&record.list, self.options]);
        let mut times = scope.get(&list::TIME).unwrap_or_default();
        times.sort();
        times.dedup();
        Some(List {
            name: scope.get(&list::LISTNAME)?,
            times,
            calendar: match scope.get(&list::CALENDAR) {
                Some(name) => self.calendars.get(&name)?.clone(),
                None => Calendar::default(),
            },
            retries: scope.get(&list::RETRY)?,
            retry_delay: Duration::from_secs(scope.get(&list::DELAY)?),
            queueing: scope.get(&list::ACQUEUE)?,
            sessions: scope.get(&list::SESSIONS)?.into(),
            entries: record.entries.iter().map(|entry| self.entry(entry)).collect::<Option<_>>()?,
        })
    }

    fn entry(&self, record: &Record) -> Option<ListEntry> {
        let scope = Scope(&[record, self.records.get(record.name.as_str())?, self.options]);
        Some(ListEntry {
            server: self.servers.get(&scope.get(&server::NAME)?)?.clone(),
            script: scope.get(&entry::AC_SCRIPT),
            separation: scope.get(&entry::BCHSEP),
            one_batch: scope.get(&entry::ONEBATCH)?,
            begin_list: scope.get(&entry::BEGINLIST),
            id_list: scope.get(&entry::IDLIST).unwrap_or_default(),
            end_list: scope.get(&entry::ENDLIST),
        })
    }
}
