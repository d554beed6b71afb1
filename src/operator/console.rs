//! Carrying out `$$` commands.

use super::{Channel, Error, Event, Online, Operator, command::Command};
use crate::{
    batch::{Batch, Flags, Name, Selection},
    exchange::Visit,
    ftp::trace,
    message::{self, Message},
    repository::{BLOCK, Function},
};

/// The messages of a command that was carried out, or the one that refuses it.
pub type Outcome = Result<Vec<Message>, Message>;

const FLAG_COLUMNS: [&str; 16] = ["I", "C", "A", "D", "R", "T", "", "N", "E", "U", "M", "X", "B", "", "S", "Z"];

impl Operator {
    pub(super) async fn console(&self, visit: &Visit, line: &str, channel: &mut Channel) -> Result<(), Error> {
        let draining = self.online.as_ref().is_some_and(|online| online.shutdown.draining.is_cancelled());
        let command = line.parse::<Command>();
        let logged = command.as_ref().is_ok_and(|command| !command.only_displays());
        let outcome = match command {
            Err(refusal) => Err(refusal),
            Ok(Command::Shutdown { immediate }) => self.online().map(|online| shut_down(online, immediate)),
            Ok(Command::StopList { list, immediate }) => self.stop_list(&list, immediate),
            Ok(command) if draining && !command.only_displays() => Err(message::shutting_down()),
            Ok(Command::Directory { selection, whole_ids }) => {
                return self.directory(selection, whole_ids, channel).await;
            }
            Ok(Command::Flag { selection, on, off }) => self.flag(selection, on, off).await?,
            Ok(Command::Connect(order, queueing)) => self.connect(order, queueing).await?,
            Ok(Command::Enable(list, enabled)) => self.enable(visit, &list, enabled).await?,
            Ok(Command::Unqueue(entry)) => self.unqueue(entry).await?,
            Ok(Command::ListQueue) => Ok(self.queue().await),
            Ok(Command::ListNames) => Ok(self.list_names().await),
            Ok(Command::Trace { transfers, on, remotes }) => self.trace(transfers, on, &remotes),
            Ok(Command::Allocate { volume, make_current }) => self.allocate(volume, make_current).await,
            Ok(Command::Deallocate(volume)) => self.deallocate(volume).await,
            Ok(Command::Space(volume)) => self.space(volume).await,
            Ok(Command::List { sessions, files }) => {
                let sessions = if sessions { self.sessions() } else { Vec::new() };
                Ok([sessions, if files { self.files().await } else { Vec::new() }].concat())
            }
        };
        if logged {
            let answer = outcome.as_ref().map_or_else(Some, |messages| messages.first());
            visit.log(
                visit.detail(Function::Command).saying(format!("{line}: {}", answer.map_or("", |answer| &answer.id))),
            );
        }
        Ok(channel.send(&outcome.map_or_else(Event::Refused, Event::Messages)).await?)
    }

    fn online(&self) -> Result<&Online, Message> {
        self.online.as_ref().ok_or_else(|| message::command_failed("no server is running on this site"))
    }

    fn trace(&self, transfers: bool, on: bool, patterns: &[String]) -> Outcome {
        self.online()?;
        let mut chosen = if transfers { &self.traces.transfers } else { &self.traces.dialogs }.lock();
        patterns.iter().for_each(|pattern| chosen.set(pattern, on));
        let settings = &self.exchange.settings;
        let exact = settings.clients.keys().chain(settings.servers.keys()).map(Name::as_str);
        let names = exact.chain(settings.generic_clients.iter().map(|(prefix, _)| prefix.as_str()));
        let count = names.filter(|name| patterns.iter().any(|pattern| trace::fits(pattern, name))).count();
        let state = if on { "ON" } else { "OFF" };
        Ok(vec![if transfers {
            message::transfer_tracing(state, count)
        } else {
            message::dialog_tracing(state, count)
        }])
    }

    async fn flag(&self, selection: Selection, on: Flags, off: Flags) -> Result<Outcome, Error> {
        let (repository, mut changed) = (&self.exchange.repository, None);
        let mut pages = repository.pages(selection);
        while let Some(page) = pages.next().await? {
            let arrivals = page.iter().map(|batch| batch.arrival).collect();
            *changed.get_or_insert(0) +=
                repository.change_flags(arrivals, move |flags| flags.without(off) | on).await?.len();
        }
        Ok(changed.map(|count| vec![message::flags_updated(count)]).ok_or_else(message::no_batches))
    }

    fn sessions(&self) -> Vec<Message> {
        let present = self.online.as_ref().map(|online| online.roster.present()).unwrap_or_default();
        let limit = self.online.as_ref().and(self.exchange.settings.ftp.as_ref()).map_or(0, |ftp| ftp.max_sessions);
        let mut lines = vec![message::ftp_sessions(present.len(), limit)];
        for session in present {
            let remote = session.remote.as_ref().map_or("-", Name::as_str);
            lines.push(message::session_line(&session.thread, remote, session.address, &session.doing));
        }
        let calls = self.auto_connect.calls().into_iter();
        lines.extend(calls.map(|call| message::call_line(call.thread, call.remote, call.list)));
        lines.extend(self.auto_connect.running().into_iter().map(message::list_running));
        lines.push(message::end_of("$$LIST FTP"));
        lines
    }

    async fn directory(&self, selection: Selection, whole_ids: bool, channel: &mut Channel) -> Result<(), Error> {
        let lines = |batch: &Batch| {
            let (blocks, flags) = (batch.bytes.div_ceil(BLOCK as u64), batch.flags.columns(&FLAG_COLUMNS));
            let created = self.exchange.clock.local(batch.created).strftime("%H%M-%Y%j").to_string();
            let line = message::directory_line(
                &batch.mailbox,
                batch.number,
                blocks,
                batch.id.head(24),
                created,
                flags,
                batch.vbq,
            );
            [line].into_iter().chain(whole_ids.then(|| message::directory_bid(batch.number, &batch.id)))
        };
        let (mut pages, mut last) = (self.exchange.repository.pages(selection), Some(message::no_batches()));
        while let Some(page) = pages.next().await? {
            channel.send(&Event::Messages(page.iter().flat_map(lines).collect())).await?;
            last = None;
        }
        Ok(channel.send(&Event::Messages(Vec::from_iter(last))).await?)
    }
}

fn shut_down(online: &Online, immediate: bool) -> Vec<Message> {
    online.shutdown.begin(immediate);
    vec![message::shutdown_accepted()]
}
