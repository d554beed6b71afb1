//! What is wrong or idle only in the light of other keywords, other definitions or the site's files.

use super::{
    Policy, ReadFile, SiteFile,
    declaration::{Effect, Key, written_name},
    diagnostic::{Findings, Position, Severity},
    document::{Document, ListRecord},
    handshake,
    keywords::{
        CLIENT, LIST, SERVER, SNA_REMOTE, agents, client,
        connect::{calendar, entry, list},
        options, server,
    },
    record::{Record, Scope, Written},
    spelling::did_you_mean,
};
use crate::batch::{FlagFilter, Flags, codepage::CodePage};
use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

/// Searching every name for a near miss is the one costly step, so it stops when errors abound.
const MAX_SEARCHES: usize = 100;

/// The translation tables that the ODF names, or what is wrong with each.
pub type Tables = HashMap<String, Result<Arc<CodePage>, String>>;

struct Checker<'a> {
    document: &'a Document,
    findings: &'a mut Findings,
    read: ReadFile<'a>,
    tables: Tables,
    /// For each name, an FTP_SERVER if there is one.
    remotes: HashMap<&'a str, &'a Record>,
    calendars: HashSet<&'a str>,
}

pub fn check(document: &Document, read: ReadFile, findings: &mut Findings) -> Tables {
    let mut remotes: HashMap<_, _> = document.remotes.iter().map(|remote| (remote.name.as_str(), remote)).collect();
    remotes.extend(document.servers());
    let calendars = document.calendars.iter().map(|calendar| calendar.name.as_str()).collect();
    let mut checker = Checker { document, findings, read, tables: Tables::new(), remotes, calendars };
    checker.options();
    super::cluster::check(&document.options, checker.findings);
    checker.shadowed_generics();
    for table in [&CLIENT, &SERVER, &SNA_REMOTE] {
        checker.duplicates(document.remotes_of(table));
    }
    checker.duplicates(document.lists.iter().map(|record| &record.list));
    checker.duplicates(document.calendars.iter());
    document.remotes_of(&CLIENT).for_each(|remote| checker.client(remote));
    document.remotes_of(&SERVER).for_each(|remote| checker.server(remote));
    document.ftp_lists().for_each(|list| checker.list(list));
    document.calendars.iter().for_each(|calendar| checker.calendar(calendar));
    let other_lists = document.lists.iter().map(|record| &record.list).filter(|list| !list.table.is(&LIST));
    for record in document.remotes_of(&SNA_REMOTE).chain(other_lists) {
        checker.findings.warning(record.at, record.about(format!("this is {}, and will not run", record.table.title)));
    }
    checker.tables
}

/// Where the first of these keywords that is written stands, or else the record.
fn place(record: &Record, written: &[Option<&Written>]) -> Position {
    written.iter().flatten().next().map_or(record.at, |written| written.at)
}

impl Checker<'_> {
    fn table(&mut self, name: &str) -> Result<Arc<CodePage>, String> {
        let load = || {
            let file = (self.read)(SiteFile::TranslateTable, name).ok_or("it is missing")?;
            CodePage::parse(&file, super::saved_form::decode).map(Arc::new)
        };
        self.tables.entry(name.into()).or_insert_with(load).clone()
    }

    fn effects(&mut self, record: &Record) {
        record.values.iter().for_each(|written| self.effect(record, written));
    }

    fn effect(&mut self, record: &Record, Written { keyword, text, at }: &Written) {
        let is = |value: Option<&str>| value.is_some_and(|value| keyword.same_value(text, value));
        let name = written_name(keyword.name);
        if let Some(needs) = keyword.needs
            && !Scope(&[&self.document.options]).is_on(needs.switch)
            && !is(needs.otherwise)
        {
            let switch = needs.switch.declaration.name;
            // A requirement that cannot be met is never dropped quietly.
            let (severity, message) = if needs.otherwise.is_some() && text.eq_ignore_ascii_case("REQUIRED") {
                (Severity::Error, format!("{name}=REQUIRED cannot be met without {switch}=YES"))
            } else {
                (Severity::Warning, format!("{name} has no effect without {switch}=YES"))
            };
            let suggestion = format!("add {switch}=YES to *OPTIONS");
            return self.findings.add(severity, *at, record.about(message)).suggest(suggestion);
        }
        let message = match keyword.effect {
            Effect::Works | Effect::NotRun | Effect::Script => return,
            Effect::Program | Effect::Guard if (self.read)(SiteFile::Program, &text.to_ascii_uppercase()).is_some() => {
                return;
            }
            Effect::Program => format!("{name} will fail: the program is missing from programs/, or cannot be run"),
            Effect::Guard => {
                let message = format!(
                    "{name} names a security exit that is missing from programs/, or cannot be run, so its checks would be lost"
                );
                let suggestion = "write it as a program, or put its rules in place with `restante grant` and remove it";
                return self.findings.error(*at, message).suggest(suggestion);
            }
            _ if is(keyword.harmless) => return,
            Effect::Later => match keyword.harmless {
                Some(harmless) => format!("{name} has no effect in this release, which works as with {harmless}"),
                None => format!("{name} has no effect in this release"),
            },
            Effect::Mainframe(instead) => format!("{name} is for z/OS and has no effect: {instead}"),
            Effect::Refused => {
                let message =
                    format!("{name} names a security exit, which cannot run here, so its checks would be lost");
                let suggestion = "put its rules in place with `restante passwd` and `restante grant`, then remove it";
                return self.findings.error(*at, record.about(message)).suggest(suggestion);
            }
        };
        self.findings.warning(*at, record.about(message));
    }

    fn idle<T>(&mut self, record: &Record, key: &Key<T>, without: &str) {
        if let Some(written) = record.written(key) {
            let message = format!("{} has no effect without {without}", key.declaration.name);
            self.findings.warning(written.at, record.about(message));
        }
    }

    fn options(&mut self) {
        let record = &self.document.options;
        let scope = Scope(&[record]);
        self.effects(record);
        let ftp = scope.is_on(&options::FTP);
        let is_sftp = |remote: &Record| remote.table.is(&SERVER) && Scope(&[remote]).is_sftp();
        let ftp_remote =
            self.document.remotes.iter().find(|remote| !remote.table.is(&SNA_REMOTE) && (ftp || !is_sftp(remote)));
        match (ftp, ftp_remote) {
            (true, None) => {
                let at = place(record, &[record.written(&options::FTP)]);
                let message = "FTP=YES, but no FTP remote is defined, so nobody can log on";
                self.findings.warning(at, message).suggest("add a TYPE=FTP_CLIENT remote under *REMOTES");
            }
            (false, Some(remote)) if scope.get(&options::SFTP_SERVER_PORT).is_none() => {
                let message = "FTP remotes are defined, but without FTP=YES nothing listens for FTP";
                self.findings.warning(remote.at, message).suggest("add FTP=YES to *OPTIONS");
            }
            _ => {}
        }
        if scope.get(&options::HTTP_SERVER_PORT).is_some_and(|listen| !listen.is_loopback())
            && !scope.is_on(&options::SSL)
        {
            let at = place(record, &[record.written(&options::HTTP_SERVER_PORT)]);
            let message = "the web console needs TLS on any address but loopback";
            self.findings.error(at, message).suggest("add SSL=YES, or write HTTP_SERVER_PORT='127.0.0.1',port");
        }
        if let Some(implicit) = record.written(&options::FTP_IMPLICIT_PORT) {
            let listen = scope.get(&options::FTP_IMPLICIT_PORT).filter(|listen| listen.port != 0);
            if !scope.is_on(&options::SSL) {
                self.findings.error(implicit.at, "FTP_IMPLICIT_PORT needs SSL=YES").suggest("add SSL=YES to *OPTIONS");
            } else if let Some((one, other)) = listen.zip(scope.get(&options::FTP_SERVER_CONTROL_PORT))
                && one.port == other.port
                && (one.host == other.host || one.host.is_none() || other.host.is_none())
            {
                let message = "FTP_IMPLICIT_PORT is the same as FTP_SERVER_CONTROL_PORT";
                self.findings.error(implicit.at, message).suggest("give it a port of its own, such as 990");
            }
        }
        if let Some(written) =
            record.written(&options::FTP_PROXY_DATA).filter(|_| scope.is_on(&options::FTP_PROXY_DATA))
        {
            let message = "FTP_PROXY_DATA=YES: a transfer that breaks off at the proxy can pass for a whole one";
            self.findings.warning(written.at, message).suggest("forward the passive ports by NAT, or use SFTP");
        }
        if let Some(level @ ("OFF" | "LOGON" | "WARN")) = scope.get(&options::FTPSECURE)
            && let Some(written) = record.written(&options::FTPSECURE).or(record.written(&options::MBXSECURE))
        {
            let name = written.keyword.name;
            let message = format!("{name}={level}: grants are not enforced, so any remote can use any mailbox");
            self.findings.warning(written.at, message).suggest("use ALL, and give access with `restante grant`");
        }
        let rule_files = [&agents::RULESCON, &agents::RULESEOB, &agents::RULESLOG, &agents::RULESSCH];
        if scope.is_on(&agents::RULES) && rule_files.iter().all(|key| record.written(key).is_none()) {
            self.idle(record, &agents::RULES, "RULESCON, RULESEOB, RULESLOG or RULESSCH");
        }
        if scope.get(&options::SSL_CHECK_CERT_EXPIRE).flatten().is_none() {
            self.idle(record, &options::SSL_CHECK_CERT_EXPIRE_WARN_DATE, "SSL=YES and SSL_CHECK_CERT_EXPIRE");
            self.idle(record, &options::SSL_CHECK_CERT_EXPIRE_TIME, "SSL=YES and SSL_CHECK_CERT_EXPIRE");
        }
        self.line_ends(record, &options::FTP_DEFAULT_KIRN, &options::FTP_DEFAULT_RIFS);
    }

    fn line_ends(&mut self, record: &Record, kirn: &Key<bool>, rifs: &Key<bool>) {
        let scope = Scope(&[record, &self.document.options]);
        if let Some(written) = record.written(kirn).or(record.written(rifs))
            && scope.is_on(kirn)
            && !scope.is_on(rifs)
        {
            let message = format!("{}=YES has no effect with {}=NO", kirn.declaration.name, rifs.declaration.name);
            self.findings.warning(written.at, record.about(message));
        }
    }

    fn duplicates<'r>(&mut self, records: impl Iterator<Item = &'r Record>) {
        let runs = |record: &Record| record.values.iter().any(|written| written.keyword.effect != Effect::NotRun);
        let mut seen: HashMap<&str, &Record> = HashMap::new();
        for record in records.filter(|record| !record.name.is_empty()) {
            let first = seen.entry(&record.name).or_insert(record);
            if !std::ptr::eq(*first, record) {
                let severity = if runs(first) && runs(record) { Severity::Error } else { Severity::Warning };
                let suggestion = format!("the other is on line {}", first.at.line);
                self.findings
                    .add(severity, record.at, format!("{} is defined twice", record.label))
                    .suggest(suggestion);
                if runs(record) {
                    *first = record;
                }
            }
        }
    }

    fn shadowed_generics(&mut self) {
        let mut earlier = HashSet::new();
        for remote in self.document.remotes_of(&CLIENT) {
            let Some(prefix) = remote.name.strip_suffix('*') else { continue };
            if let Some(shorter) = prefix.char_indices().map(|(end, _)| &prefix[..end]).find(|p| earlier.contains(p)) {
                let message = remote.about(format!("it is never used, because {shorter}* comes first"));
                self.findings.warning(remote.at, message).suggest("put the longer name first");
            }
            earlier.insert(prefix);
        }
    }

    fn client(&mut self, remote: &Record) {
        let scope = Scope(&[remote, &self.document.options]);
        self.effects(remote);
        self.line_ends(remote, &client::KIRN, &client::RIFS);
        self.filter(remote, &client::DIR_FILTER);
        self.filter(remote, &client::LS_FILTER);
        let lists_sent = |filter: FlagFilter| filter.admits(Flags::of("CRTF"));
        if scope.get(&client::DIRFORM).is_some_and(|form| form.is_unix())
            && scope.get(&client::DIR_FILTER).is_some_and(lists_sent)
        {
            let at = place(remote, &[remote.written(&client::DIRFORM)]);
            let message = remote.about("its UNIX listing shows transmitted batches by number, so a client that fetches all it sees gets them again");
            self.findings.warning(at, message).suggest("add DIR_FILTER=DIT");
        }
        self.translation(remote, &client::TRANSLATE);
        if scope.get(&client::SSL_CLIENT_AUTH_POLICY) == Some(Policy::Disallowed) {
            const NEEDED: &str = "SSL=YES and an SSL_CLIENT_AUTH_POLICY of OPTIONAL or REQUIRED";
            self.idle(remote, &client::SSL_CLIENT_CERT_NAME, NEEDED);
            if scope.is_on(&client::SSL_CLIENT_CERT_LOGON) {
                let at = place(remote, &[remote.written(&client::SSL_CLIENT_CERT_LOGON)]);
                let message = remote.about("SSL_CLIENT_CERT_LOGON=YES, but no certificate is asked for");
                self.findings.error(at, message).suggest(format!("it needs {NEEDED}"));
            }
        }
        if scope.get(&client::SSL_POLICY) == Some(Policy::Disallowed) {
            for key in [&client::SSL_CLIENT_AUTH_POLICY, &client::SSL_CCC_POLICY] {
                if scope.get(key) == Some(Policy::Required) {
                    let name = key.declaration.name;
                    let at = place(remote, &[remote.written(key), remote.written(&client::SSL_POLICY)]);
                    let message = remote.about(format!("{name}=REQUIRED cannot be met with SSL_POLICY=DISALLOWED"));
                    self.findings.error(at, message).suggest(format!("allow TLS, or give it {name}=DISALLOWED"));
                }
            }
        }
    }

    fn filter(&mut self, remote: &Record, key: &Key<FlagFilter>) {
        let Some(written) = remote.written(key) else { return };
        let Some(filter) = key.syntax.parse(&written.text).map(|filter| filter.to_string()) else { return };
        if ['8', '9'].iter().any(|flag| written.text.contains(*flag) && !filter.contains(*flag)) {
            let message = format!("{} is read as {filter}, which means the same", key.declaration.name);
            self.findings.warning(written.at, remote.about(message));
        }
    }

    fn translation(&mut self, remote: &Record, key: &Key<Option<String>>) {
        if let Some(Some(table)) = Scope(&[remote, &self.document.options]).get(key)
            && let Err(cause) = self.table(&table)
        {
            let message = remote.about(format!("the translation table {table} cannot be used: {cause}"));
            let suggestion = "put its CONVXLAT source or binary in the site's translate/ folder";
            self.findings.error(place(remote, &[remote.written(key)]), message).suggest(suggestion);
        }
    }

    fn server(&mut self, remote: &Record) {
        let scope = Scope(&[remote, &self.document.options]);
        self.effects(remote);
        self.line_ends(remote, &server::KIRN, &server::RIFS);
        self.translation(remote, &server::TRANSLATE);
        if scope.is_sftp() {
            return self.sftp_server(remote);
        }
        self.idle(remote, &server::SSH_KEY_FILE, "TYPE=SFTP_SERVER");
        self.idle(remote, &server::SSH_KEY_PASSPHRASE, "TYPE=SFTP_SERVER");
        self.idle(remote, &server::SSH_ALGORITHMS, "TYPE=SFTP_SERVER");
        handshake::check_implicit_tls(remote, &self.document.options, self.findings);
        self.idle(remote, &server::SFTP_LINE_END, "TYPE=SFTP_SERVER");
        self.idle(remote, &server::SFTP_REQUESTS, "TYPE=SFTP_SERVER");
        if remote.written(&server::SSL_CERT_FILE).is_none() {
            self.idle(remote, &server::SSL_KEY_FILE, "SSL_CERT_FILE");
            self.idle(remote, &server::SSL_KEY_PASSPHRASE, "SSL_CERT_FILE");
        }
        if scope.get(&server::DATASTRU) == Some("R") && scope.get(&server::DATAMODE) != Some("S") {
            let at = place(remote, &[remote.written(&server::DATASTRU)]);
            self.findings.warning(at, remote.about("a script cannot use &DATASTRU=R unless &DATAMODE is S"));
        }
    }

    fn sftp_server(&mut self, remote: &Record) {
        if remote.written(&server::SSH_KEY_FILE).is_none() {
            self.idle(remote, &server::SSH_KEY_PASSPHRASE, "SSH_KEY_FILE");
        }
        handshake::check_ssh_algorithms(remote, self.findings);
        let only_ftp = [
            &server::ACCT.declaration,
            &server::SSL_IMPLICIT.declaration,
            &server::SENDPASV.declaration,
            &server::PASV_DATA_IPADDR.declaration,
            &server::FTP_DATA_PORT_RANGE.declaration,
            &server::DATAMODE.declaration,
            &server::DATASTRU.declaration,
            &server::NEWPASS.declaration,
            &server::IDENT.declaration,
            &server::SENDSITE.declaration,
            &server::SSL_POLICY.declaration,
            &server::SSL_CCC_POLICY.declaration,
            &server::SSL_CERT_FILE.declaration,
            &server::SSL_KEY_FILE.declaration,
            &server::SSL_KEY_PASSPHRASE.declaration,
        ];
        for written in only_ftp.into_iter().filter_map(|keyword| remote.find(keyword)) {
            let message = format!("{} has no meaning in SFTP", written.keyword.name);
            self.findings.warning(written.at, remote.about(message));
        }
    }

    fn list(&mut self, ListRecord { list: record, entries }: &ListRecord) {
        let scope = Scope(&[record, &self.document.options]);
        self.effects(record);
        if let Some(name) = scope.get(&list::CALENDAR) {
            if !self.calendars.contains(name.as_str()) {
                let at = place(record, &[record.written(&list::CALENDAR)]);
                let near = self.near(name.as_str(), self.calendars.iter().copied());
                let message = record.about(format!("the calendar {name} is not defined"));
                self.findings.error(at, message).suggest(near.unwrap_or_else(|| "define it under *CALENDAR".into()));
            } else if record.written(&list::TIME).is_none() {
                self.idle(record, &list::CALENDAR, "TIME");
            }
        }
        if scope.get(&list::RETRY) == Some(0) {
            self.idle(record, &list::DELAY, "RETRY");
        }
        if entries.is_empty() {
            let suggestion = "put the name of each FTP_SERVER remote on a line of its own";
            self.findings.error(record.at, record.about("it names no remote")).suggest(suggestion);
        }
        let mut seen = HashSet::new();
        for entry in entries {
            self.entry(entry);
            let values: Vec<_> = entry.values.iter().map(|written| (written.keyword.name, &written.text)).collect();
            if !seen.insert((&entry.name, values)) {
                self.findings.warning(entry.at, entry.about("it is in the list twice, and will be called twice"));
            }
        }
    }

    fn entry(&mut self, record: &Record) {
        self.effects(record);
        match self.remotes.get(record.name.as_str()) {
            None => {
                let servers = self.document.remotes_of(&SERVER).map(|remote| remote.name.as_str());
                let near = self.near(&record.name, servers);
                let suggestion = near.unwrap_or_else(|| "define it under *REMOTES with TYPE=FTP_SERVER".into());
                self.findings.error(record.at, record.about("the remote is not defined")).suggest(suggestion);
            }
            Some(remote) if !remote.table.is(&SERVER) => {
                let message = record.about(format!("it is {}, which an FTP list cannot call", remote.table.title));
                self.findings.error(record.at, message).suggest("define a TYPE=FTP_SERVER remote of the same name");
            }
            Some(remote) => {
                let scope = Scope(&[record, remote, &self.document.options]);
                let scripted = scope.get(&entry::AC_SCRIPT).or(scope.get(&server::LOGON_SCRIPT)).is_some();
                if scripted && scope.get(&entry::AC_SCRIPT).is_none() {
                    let message = record.about("it has no AC_SCRIPT, so unless its LOGON_SCRIPT quits, the built-in exchange follows and sends its batches");
                    self.findings.warning(record.at, message).suggest("name an AC_SCRIPT; an empty one does nothing");
                }
                if !scripted && scope.is_on(&server::RECV_DELETE) && scope.get(&server::RECVPATH).is_none() {
                    self.findings.warning(record.at, record.about("RECV_DELETE has no effect without &RECVPATH"));
                }
                if !scripted && scope.get(&server::IPADDR).is_none() {
                    let message = record.about("it has no &IPADDR and no script, so calling it will fail");
                    let suggestion = format!("add &IPADDR= to its definition on line {}", remote.at.line);
                    self.findings.warning(record.at, message).suggest(suggestion);
                }
            }
        }
    }

    fn near<'n>(&self, name: &str, names: impl Iterator<Item = &'n str>) -> Option<String> {
        (self.findings.errors() < MAX_SEARCHES).then(|| did_you_mean(name, names)).flatten()
    }

    fn calendar(&mut self, record: &Record) {
        let scope = Scope(&[record, &self.document.options]);
        let dates: HashSet<_> = scope.get(&calendar::DATES).into_iter().flatten().collect();
        let excepted = scope.get(&calendar::EXDATES).unwrap_or_default();
        for (month, day) in excepted.into_iter().filter(|date| dates.contains(date)) {
            let at = place(record, &[record.written(&calendar::EXDATES)]);
            let message = record.about(format!("{month:02}/{day:02} is in both DATES and EXDATES"));
            self.findings.error(at, message).suggest("remove it from one of them");
        }
    }
}
