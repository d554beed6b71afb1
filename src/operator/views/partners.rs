//! Remotes as partners: how things stand with each, and what lets it in. Every change is logged.

use super::{Answer, Problem, log::Record};
use crate::{
    access::{self, Order, Rights, SshKey},
    batch::{MailboxPattern, Name},
    odf::PasswordCase,
    operator::{
        Operator,
        peers::{Answers, Question},
    },
    repository::Function,
};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use std::{
    collections::{BTreeSet, HashMap},
    net::IpAddr,
};
use utoipa::ToSchema;

const MOST_BLOCKS: usize = 1000;

#[derive(Serialize, ToSchema)]
pub struct Grant {
    /// It may end in `*`.
    mailbox: String,
    /// Of ADD, DIR, REQ and DEL, with commas between.
    rights: String,
}

#[derive(Serialize, ToSchema)]
pub struct Key {
    kind: String,
    fingerprint: String,
}

#[derive(Serialize, ToSchema)]
pub struct Partner {
    pub name: String,
    /// It has an FTP_CLIENT definition.
    calls_us: bool,
    /// The host and port at which lists call it; null if they do not.
    called_at: Option<String>,
    /// The latest thing that succeeded.
    last_contact: Option<Record>,
    /// The latest logons and calls that failed, newest first; `text` has the cause.
    logon_failures: Vec<Record>,
    sessions: usize,
    /// The nodes of a cluster that have those.
    nodes: Vec<String>,
    /// Batches that wait in its own mailbox.
    waiting: u64,
    /// What came from it and has not been erased, in any mailbox. Under a quota, uploads in progress count too.
    stored_bytes: u64,
    stored_batches: u64,
    /// QUOTA, in bytes; null if it has none.
    quota: Option<u64>,
    /// MAX_BATCH_SIZE, in bytes; null if it has none.
    max_batch_size: Option<u64>,
    #[schema(value_type = Option<String>, format = DateTime)]
    password_set: Option<Timestamp>,
    password_expired: bool,
    keys: Vec<Key>,
    /// Beside its own mailbox.
    grants: Vec<Grant>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Block {
    /// For IPv6, the first address of its /64.
    address: String,
    /// The names that were tried.
    names: Vec<String>,
    #[schema(value_type = String, format = DateTime)]
    until: Timestamp,
    /// Each node of a cluster counts failures, and blocks, for itself.
    node: Option<String>,
}

impl From<access::Error> for Problem {
    fn from(error: access::Error) -> Self {
        match error {
            access::Error::UnusablePassword => Self::Invalid(error.to_string()),
            _ => Self::Unavailable(error.to_string()),
        }
    }
}

impl Operator {
    /// Those that fit `wanted`, in order of name. A name under a generic definition counts once it has a password or key.
    pub async fn partners(&self, wanted: impl Fn(&Name) -> bool, limit: usize) -> Answer<Vec<Partner>> {
        let (settings, table, work) =
            (self.exchange.settings(), self.exchange.access.table(), self.work(0).await.given);
        let waiting = self.exchange.repository.waiting().await?.into_iter();
        let waiting: HashMap<_, _> = waiting.map(|mailbox| (mailbox.mailbox, mailbox.count)).collect();
        let generic = table.names().filter(|name| settings.client(name).is_some());
        let names = BTreeSet::from_iter(settings.clients.keys().chain(settings.servers.keys()).chain(generic));
        let usages = self.exchange.repository.usages().await?;
        let digest = self.digest().await?;
        let partner = |name: &Name| {
            let (contact, password_set) =
                (digest.contacts.get(name), table.passwords.get(name).map(|password| password.changed));
            let door = self.online.as_ref().map(|online| &online.door);
            let (usage, limits) = (usages.get(name.as_str()).copied().unwrap_or_default(), settings.limits(name));
            Partner {
                name: name.to_string(),
                calls_us: settings.client(name).is_some(),
                called_at: settings
                    .servers
                    .get(name)
                    .map(|far| format!("{}:{}", far.host.as_deref().unwrap_or("?"), far.port)),
                last_contact: contact.and_then(|contact| contact.last.clone()).map(Record::from),
                logon_failures: contact
                    .iter()
                    .flat_map(|contact| &contact.refusals)
                    .cloned()
                    .map(Record::from)
                    .collect(),
                sessions: work.iter().filter_map(|work| work.by_remote.get(name.as_str())).sum(),
                nodes: (work.iter().filter(|work| work.by_remote.contains_key(name.as_str())))
                    .filter_map(|work| work.node.clone())
                    .collect(),
                waiting: waiting.get(&name.mailbox()).copied().unwrap_or(0),
                stored_bytes: usage.bytes(),
                stored_batches: usage.batches,
                quota: limits.quota,
                max_batch_size: limits.file_size,
                password_set,
                password_expired: (door.zip(settings.client(name)).zip(password_set))
                    .is_some_and(|((door, remote), set)| door.check_age(remote, set).is_err()),
                keys: table.keys(name).map(|key| Key { kind: key.kind(), fingerprint: key.fingerprint() }).collect(),
                grants: table
                    .grants(name)
                    .map(|(mailbox, rights)| Grant { mailbox: mailbox.to_string(), rights: rights.to_string() })
                    .collect(),
            }
        };
        Ok(names.into_iter().filter(|name| wanted(name)).take(limit).map(partner).collect())
    }

    pub async fn partner(&self, name: &Name) -> Answer<Partner> {
        let found = self.partners(|other| other == name, 1).await?.pop();
        found.ok_or_else(|| Problem::NotFound(format!("the ODF has no remote {name}")))
    }

    fn note_change(&self, who: &str, what: String) {
        let visit = self.visit(who);
        visit.log(visit.detail(Function::Access).saying(what));
    }

    fn password_case(&self, name: &Name) -> Answer<PasswordCase> {
        let case =
            self.exchange.settings().client(name).filter(|_| !name.is_anonymous()).map(|remote| remote.password_case);
        case.ok_or_else(|| Problem::NotFound(format!("the ODF has no FTP_CLIENT remote {name} that logs on")))
    }

    pub async fn set_password(&self, who: &str, name: &Name, password: String) -> Answer<Partner> {
        let password = self.password_case(name)?.as_stored(&password);
        self.exchange.access.set_password(name.clone(), password, self.exchange.clock.now()).await?;
        self.note_change(who, format!("set the password of {name}"));
        self.partner(name).await
    }

    async fn edit_access(&self, who: &str, name: &Name, what: String, order: Order) -> Answer<Partner> {
        if self.exchange.access.carry_out(order).await?.changed == 0 {
            return Err(Problem::NotFound(format!("{name} has no such key or grant")));
        }
        self.note_change(who, what);
        self.partner(name).await
    }

    pub async fn add_keys(&self, who: &str, name: &Name, text: &str) -> Answer<Partner> {
        self.password_case(name)?;
        let keys = SshKey::read_all(text).map_err(Problem::Invalid)?;
        let what = format!("gave {name} the key {}", Vec::from_iter(keys.iter().map(SshKey::to_string)).join(", "));
        self.edit_access(who, name, what, Order::AddKeys(name.clone(), keys)).await
    }

    pub async fn remove_key(&self, who: &str, name: &Name, fingerprint: String) -> Answer<Partner> {
        let what = format!("took the key {fingerprint} from {name}");
        self.edit_access(who, name, what, Order::RemoveKey { name: name.clone(), fingerprint }).await
    }

    pub async fn grant(&self, who: &str, name: &Name, rights: Rights, mailbox: MailboxPattern) -> Answer<Partner> {
        if name.is_anonymous() {
            return Err(Problem::Invalid("ANONYMOUS has the mailbox PUBLIC and can be granted no other".into()));
        }
        self.partner(name).await?;
        let what = format!("granted {name} {rights} on {mailbox}");
        self.edit_access(who, name, what, Order::Grant(name.clone(), rights, mailbox)).await
    }

    pub async fn revoke(&self, who: &str, name: &Name, rights: Rights, mailbox: MailboxPattern) -> Answer<Partner> {
        let what = format!("revoked {rights} on {mailbox} from {name}");
        self.edit_access(who, name, what, Order::Revoke(name.clone(), rights, mailbox)).await
    }

    pub(in crate::operator) fn own_blocks(&self) -> Vec<Block> {
        let blocked = self.online.iter().flat_map(|online| online.door.throttle().blocked(self.exchange.clock.now()));
        let block = |(address, names, until): (IpAddr, BTreeSet<Name>, _)| Block {
            address: address.to_string(),
            names: names.iter().map(Name::to_string).collect(),
            until,
            node: self.node(),
        };
        blocked.take(MOST_BLOCKS).map(block).collect()
    }

    /// The latest first.
    pub async fn blocks(&self) -> Vec<Block> {
        let mut blocks =
            Vec::from_iter(self.ask_all(Question::Blocks, self.own_blocks()).await.given.into_iter().flatten());
        blocks.sort_by_key(|block| std::cmp::Reverse(block.until));
        blocks.truncate(MOST_BLOCKS);
        blocks
    }

    pub(in crate::operator) fn forgive(&self, address: IpAddr) -> bool {
        self.online.as_ref().is_some_and(|online| online.door.throttle().forgive(address))
    }

    /// On every node.
    pub async fn lift_block(&self, who: &str, address: IpAddr) -> Answer<()> {
        let Answers { given, warnings } = self.ask_all(Question::Forgive(address), self.forgive(address)).await;
        if !given.contains(&true) {
            let unknown = warnings.first().map(|warning| Problem::Unavailable(warning.to_string()));
            return Err(unknown.unwrap_or_else(|| Problem::NotFound(format!("{address} is not blocked"))));
        }
        self.note_change(who, format!("lifted the block on {address}"));
        Ok(())
    }
}
