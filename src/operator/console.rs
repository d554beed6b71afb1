//! Carrying out `$$` commands.

use super::{
    Channel, Error, Event, Listener, Online, Operator,
    command::{Command, Stopped},
    peers::{Answers, Question},
};
use crate::{
    autoconnect::{Ending, Waiter},
    batch::{Batch, Name, Selection},
    exchange::{Change, Party, Visit},
    message::{self, Message},
    repository::{BLOCK, Function},
    trace,
};

/// The messages of a command that was carried out, or the one that refuses it.
pub type Outcome = Result<Vec<Message>, Message>;

const FLAG_COLUMNS: [&str; 16] = ["I", "C", "A", "D", "R", "T", "", "N", "E", "U", "M", "X", "B", "", "S", "Z"];

impl Operator {
    /// A command that does not come from a terminal. Of a directory it gives only the first page.
    pub async fn command(&self, who: &str, line: &str) -> Outcome {
        self.obey(&Visit::new(self.exchange.clone(), Party::Operator(who.into())), line, None).await
    }

    pub(super) async fn console(&self, visit: &Visit, line: &str, channel: &mut Channel) -> Result<(), Error> {
        let Ok(Command::Directory { selection, whole_ids }) = line.parse() else {
            return Ok(channel
                .send(&self.obey(visit, line, None).await.map_or_else(Event::Refused, Event::Messages))
                .await?);
        };
        let (mut pages, mut last) = (self.exchange.repository.pages(selection), Some(message::no_batches()));
        while let Some(page) = pages.next().await? {
            channel.send(&Event::Messages(self.directory(&page, whole_ids))).await?;
            last = None;
        }
        Ok(channel.send(&Event::Messages(Vec::from_iter(last))).await?)
    }

    /// The run goes on if the command goes away.
    pub(super) async fn connect_and_wait(&self, visit: &Visit, line: &str, channel: &mut Channel) -> Result<(), Error> {
        let waiter = self.auto_connect.waiter().await?;
        let ending = match self.obey(visit, line, Some(&waiter)).await {
            Err(refusal) => Ending::NotRun(refusal),
            Ok(answer) => {
                channel.send(&Event::Messages(answer)).await?;
                tokio::select! {
                    ending = waiter.ending() => ending,
                    () = channel.closed() => return Ok(()),
                }
            }
        };
        Ok(channel.send(&Event::Ended(ending)).await?)
    }

    async fn obey(&self, visit: &Visit, line: &str, waiter: Option<&Waiter>) -> Outcome {
        let command = line.parse::<Command>()?;
        let (logged, record) = (!command.only_displays(), visit.detail(Function::Command));
        let outcome =
            self.dispatch(visit, command, waiter).await.unwrap_or_else(|error| Err(message::command_failed(error)));
        if logged {
            let answer = outcome.as_ref().map_or_else(Some, |messages| messages.first());
            visit.log(record.saying(format!("{line}: {}", answer.map_or("", |answer| &answer.id))));
        }
        outcome
    }

    async fn dispatch(&self, visit: &Visit, command: Command, waiter: Option<&Waiter>) -> Result<Outcome, Error> {
        let draining = self.online.as_ref().is_some_and(|online| online.shutdown.draining.is_cancelled());
        Ok(match command {
            Command::Shutdown { immediate } => self.online().map(|online| {
                match immediate {
                    false => online.shutdown.announce(self.exchange.settings().balancing.notice),
                    true => online.shutdown.begin(true),
                }
                vec![message::shutdown_accepted()]
            }),
            Command::Stop { what, immediate } => self.stop(what, immediate).await,
            Command::Dump { thread } => self.dump(thread).await,
            _ if draining && !command.only_displays() => Err(message::shutting_down()),
            Command::Directory { selection, whole_ids } => {
                let page = self.exchange.repository.pages(selection).next().await?;
                Ok(page.map_or(vec![message::no_batches()], |page| self.directory(&page, whole_ids)))
            }
            Command::Flag(selection, change) => self.flag(visit, selection, change).await?,
            Command::Connect(order, queueing) => self.connect(order, queueing, waiter).await?,
            Command::Settle(number, settlement) => self.settle_by_command(visit, number, settlement).await,
            Command::Enable(list, enabled) => self.enable(visit, &list, enabled).await?,
            Command::Unqueue(entry) => self.unqueue(entry).await?,
            Command::StartFtp => self.start_ftp(),
            Command::Trace { transfers, on, remotes } => self.trace(transfers, on, &remotes),
            Command::Allocate { volume, make_current } => self.allocate(volume, make_current).await,
            Command::Deallocate { volume, retry, utilities } => self.deallocate(volume, retry, utilities).await,
            Command::Space { only, table } => self.space(only, table).await,
            Command::List(display) => self.display(display).await,
            Command::Help(only) => Ok(super::displays::help(only)),
            Command::Invoke(invocation) => async { self.online()?.agents.invoke(invocation).await }.await,
            Command::RunRules(agent, running) => {
                self.online().and_then(|online| online.agents.set_running(agent, running))
            }
            Command::RefreshRules(agent) => self.online().and_then(|online| online.agents.refresh(agent)),
            Command::RefreshOdf => self.refresh().await,
            // The server finds files as they appear, so there is nothing to reread.
            Command::RefreshFiles => Ok([vec![message::files_refreshed()], self.files(false).await].concat()),
        })
    }

    pub(super) async fn watch(&self, channel: &mut Channel) -> Result<(), Error> {
        let Some(online) = &self.online else { return Ok(()) };
        let mut messages = Listener::new(&self.exchange);
        channel.send(&Event::Turn).await?;
        loop {
            let message = tokio::select! {
                biased;
                message = messages.next() => match message {
                    Some((None, message)) => message,
                    Some((Some(node), Message { id, text })) => Message { id, text: format!("[{node}] {text}") },
                    None => return Ok(()),
                },
                () = channel.closed() => return Ok(()),
                // The server waits for its commands to end.
                () = online.shutdown.draining.cancelled() => return Ok(()),
            };
            channel.send(&Event::Messages(vec![message])).await?;
        }
    }

    pub(super) fn online(&self) -> Result<&Online, Message> {
        self.online.as_ref().ok_or_else(|| message::command_failed("no server is running on this site"))
    }

    async fn refresh(&self) -> Outcome {
        let (reload, agents) = (self.online()?.reload.clone(), self.online()?.agents.clone());
        let refresh = move || {
            let lines = reload.reload(&|settings| agents.check(settings))?;
            Ok([lines, agents.refresh(None).unwrap_or_else(|refusal| vec![refusal])].concat())
        };
        let lines = tokio::task::spawn_blocking(refresh).await.map_err(message::command_failed).flatten()?;
        // There may be more threads now, for lists that wait.
        self.auto_connect.pause(self.online()?.door.roster.is_closed());
        Ok(lines)
    }

    /// Whatever it names is stopped on any node; `FTP`, which names nothing, only on this one.
    async fn stop(&self, what: Stopped, immediate: bool) -> Outcome {
        let own = self.stop_own(&what, immediate);
        let what = match what {
            Stopped::Ftp => {
                let stopping = if immediate { message::ftp_stopping_now() } else { message::ftp_stopping() };
                return self.online().map(|_| vec![message::stop_accepted(), stopping]);
            }
            Stopped::Thread(thread) => Stopped::Thread(self.full_thread(&thread)),
            named => named,
        };
        let Answers { given, mut warnings } = self.ask_all(Question::Stop { what, immediate }, own).await;
        if given.iter().any(|stopped| *stopped > 0) {
            return Ok([vec![message::stop_accepted()], warnings].concat());
        }
        let alone = self.online().err().filter(|_| given.len() == 1);
        Err(warnings.pop().or(alone).unwrap_or_else(message::not_active))
    }

    /// Returns how many runs and sessions it stopped.
    pub(super) fn stop_own(&self, what: &Stopped, immediate: bool) -> usize {
        let Some(online) = &self.online else { return 0 };
        let (roster, auto) = (&online.door.roster, &self.auto_connect);
        if *what == Stopped::Ftp {
            roster.set_closed(true);
            auto.pause(true);
        }
        let chosen = |thread: &str, remote: Option<&Name>| match what {
            Stopped::List(_) => false,
            Stopped::Remote(name) => remote == Some(name),
            Stopped::Thread(name) => self.full_thread(thread).eq_ignore_ascii_case(&self.full_thread(name)),
            Stopped::Ftp => true,
        };
        let lists = match what {
            Stopped::List(list) => vec![list.clone()],
            Stopped::Ftp => auto.running(),
            _ => auto
                .calls()
                .into_iter()
                .filter(|call| chosen(&call.thread, Some(&call.remote)))
                .map(|call| call.list)
                .collect(),
        };
        let runs = lists.iter().filter(|list| auto.stop(list, immediate)).count();
        runs + roster.stop(|seat| chosen(&seat.thread, seat.remote.as_ref()), immediate)
    }

    fn start_ftp(&self) -> Outcome {
        let roster = &self.online()?.door.roster;
        if !self.exchange.settings().exchanges() {
            return Err(message::ftp_not_configured());
        }
        self.auto_connect.pause(false);
        if roster.set_closed(false) { Ok(vec![message::ftp_started()]) } else { Err(message::ftp_already_active()) }
    }

    fn trace(&self, transfers: bool, on: bool, patterns: &[String]) -> Outcome {
        self.online()?;
        let mut chosen = if transfers { &self.traces.transfers } else { &self.traces.dialogs }.lock();
        patterns.iter().for_each(|pattern| chosen.set(pattern, on));
        let settings = self.exchange.settings();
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

    async fn flag(&self, visit: &Visit, selection: Selection, change: Change) -> Result<Outcome, Error> {
        let (mut pages, criteria) = (self.exchange.repository.pages(selection.clone()), selection.into());
        let (mut count, mut in_use) = (None, Vec::new());
        while let Some(page) = pages.next().await? {
            let changed = visit.change(&page, &criteria, change).await?;
            *count.get_or_insert(0) += changed.done.len();
            in_use.extend(changed.in_use.iter().map(|batch| message::batch_in_use(&batch.mailbox, batch.number)));
        }
        Ok(match (count, in_use.first()) {
            (None, _) => Err(message::no_batches()),
            (Some(0), Some(refusal)) => Err(refusal.clone()),
            (Some(count), _) => Ok([vec![message::flags_updated(count)], in_use].concat()),
        })
    }

    fn directory(&self, page: &[Batch], whole_ids: bool) -> Vec<Message> {
        let count_records = self.exchange.settings().operating.count_records;
        let lines = |batch: &Batch| {
            let count = if count_records { batch.records } else { batch.bytes.div_ceil(BLOCK as u64) };
            let (id, flags) = (batch.id.head(24), batch.flags.columns(&FLAG_COLUMNS));
            let created = self.exchange.clock.local(batch.created).strftime("%H%M-%Y%j").to_string();
            let line = message::directory_line(&batch.mailbox, batch.number, count, id, created, flags, batch.vbq);
            [line].into_iter().chain(whole_ids.then(|| message::directory_bid(batch.number, &batch.id)))
        };
        page.iter().flat_map(lines).collect()
    }
}
