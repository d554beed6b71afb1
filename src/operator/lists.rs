//! What an operator can do with auto connect lists.

use super::{Channel, Error, Event, Operator, Planned, console::Outcome};
use crate::{
    autoconnect::{Obstacle, Order, Start, Waiter},
    batch::Name,
    exchange::Visit,
    message::{self, Failure, Message},
    odf::{List, Queueing},
    shutdown::Shutdown,
};
use std::{io, path::PathBuf, sync::Arc, time::Duration};
use tokio::sync::mpsc;

/// The most runs that `schedule` shows.
const MAX_PLANNED: usize = 10_000;

fn state(enabled: bool) -> &'static str {
    if enabled { "ENABLED" } else { "DISABLED" }
}

/// Takes a trace's lines to the command that waits for them. A trace has a limit of its own.
struct Relay(mpsc::UnboundedSender<Vec<u8>>);

impl io::Write for Relay {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.send(bytes.into()).map(|()| bytes.len()).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Operator {
    pub(super) async fn connect(
        &self,
        order: Order,
        queueing: Option<Queueing>,
        waiter: Option<&Waiter>,
    ) -> Result<Outcome, Error> {
        let settings = self.exchange.settings();
        let list = match settings.list(&order.list) {
            None => return Ok(Err(message::list_undefined())),
            _ if self.online.is_none() => {
                return Ok(Err(message::no_auto_connect("NO SERVER IS RUNNING ON THIS SITE")));
            }
            _ if !settings.exchanges() => {
                return Ok(Err(message::no_auto_connect("THE ODF LACKS FTP=YES")));
            }
            Some(list) => list,
        };
        Ok(match self.auto_connect.start_for(waiter, list, order, queueing).await? {
            Start::Begun => Ok(vec![message::list_started(&list.name)]),
            Start::Queued(obstacle) => Ok(vec![message::list_queued(&list.name, obstacle)]),
            Start::Refused(Obstacle::Active) => Err(message::list_busy()),
            Start::Refused(obstacle) => Err(message::list_not_started(&list.name, obstacle)),
            Start::Disabled => Err(message::start_disabled(&list.name)),
        })
    }

    pub(super) async fn enable(&self, visit: &Visit, list: &Name, enabled: bool) -> Result<Outcome, Error> {
        if self.exchange.settings().list(list).is_none() {
            return Ok(Err(if enabled { message::enable_undefined(list) } else { message::disable_undefined(list) }));
        }
        let time = self.exchange.clock.local_now().strftime("%Y/%m/%d AT %T").to_string();
        Ok(Ok(vec![match (self.auto_connect.set_enabled(list, enabled).await?, enabled) {
            (false, _) => message::list_already(list, state(enabled)),
            (true, true) => message::list_enabled(list, time, visit.who()),
            (true, false) => message::list_disabled(list, time, visit.who()),
        }]))
    }

    pub(super) async fn unqueue(&self, entry: Option<u64>) -> Result<Outcome, Error> {
        let found = self.auto_connect.unqueue(entry).await? > 0 || entry.is_none();
        Ok(if found { Ok(vec![message::unqueued()]) } else { Err(message::bad_entry()) })
    }

    pub(super) async fn queue(&self) -> Vec<Message> {
        let mut lines = vec![message::queue_title(), message::queue_columns()];
        for (place, queued) in (1u32..).zip(self.auto_connect.queued().await) {
            let time = self.exchange.clock.local(queued.since).strftime("%y%j %H%M").to_string();
            lines.push(message::queue_line(queued.order.list, place, time, queued.obstacle.word(), queued.entry));
        }
        if lines.len() == 2 { vec![message::queue_empty()] } else { lines }
    }

    pub(super) async fn list_names(&self) -> Vec<Message> {
        let disabled = self.auto_connect.disabled().await;
        let line = |list: &Arc<List>| message::list_state(&list.name, state(!disabled.contains(&list.name)));
        let settings = self.exchange.settings();
        [message::lists_title()].into_iter().chain(settings.lists.iter().map(line)).collect()
    }

    fn defined(&self, name: &Name) -> Result<Arc<List>, Error> {
        self.exchange
            .settings()
            .list(name)
            .cloned()
            .ok_or_else(|| Error::Said(format!("the ODF has no FTP list {name}")))
    }

    pub(super) async fn schedule(&self, only: Option<Name>, days: u16, channel: &mut Channel) -> Result<(), Error> {
        let lists = match only {
            Some(name) => vec![self.defined(&name)?],
            None => self.exchange.settings().lists.clone(),
        };
        let mut runs = self.planned(&lists, days, MAX_PLANNED + 1).await;
        if runs.len() > MAX_PLANNED {
            channel.send(&Event::Warning(format!("only the first {MAX_PLANNED} runs are shown"))).await?;
            runs.truncate(MAX_PLANNED);
        }
        while !runs.is_empty() {
            channel.send(&Event::Runs(runs.drain(..runs.len().min(50)).collect())).await?;
        }
        Ok(())
    }

    /// The first runs of these lists in the coming days.
    pub async fn planned(&self, lists: &[Arc<List>], days: u16, most: usize) -> Vec<Planned> {
        let (clock, disabled) = (&self.exchange.clock, self.auto_connect.disabled().await);
        let (now, mut runs) = (clock.now(), Vec::new());
        let end = now.checked_add(Duration::from_secs(86_400) * days.into()).unwrap_or(now);
        for list in lists {
            runs.extend(self.auto_connect.runs_between(list, now, end).take(most).map(|time| (time, list)));
        }
        runs.sort_by_key(|(time, _)| *time);
        let planned = |(time, list): (_, &Arc<List>)| Planned {
            time,
            local: clock.local(time).strftime("%a %F %R %Z").to_string(),
            list: list.name.clone(),
            remotes: list.entries.iter().map(|entry| entry.server.name.clone()).collect(),
            enabled: !disabled.contains(&list.name),
        };
        runs.into_iter().take(most).map(planned).collect()
    }

    pub(super) async fn rehearse(
        &self,
        order: Order,
        root: Option<PathBuf>,
        channel: &mut Channel,
    ) -> Result<(), Error> {
        let (list, (out, mut lines)) = (self.defined(&order.list)?, mpsc::unbounded_channel());
        let shutdown = self.online.as_ref().map_or_else(Shutdown::default, |online| online.shutdown.part());
        let rehearse =
            self.auto_connect.rehearse(&list, &order.overrides, root.as_deref(), Relay(out), shutdown.clone());
        let mut rehearse = std::pin::pin!(rehearse);
        let outcome = loop {
            tokio::select! {
                biased;
                Some(line) = lines.recv() => drop(channel.send_data(&line).await),
                outcome = &mut rehearse => break outcome,
                // The command says nothing more, unless by going away.
                () = channel.closed(), if !shutdown.stopping.is_cancelled() => shutdown.begin(true),
            }
        };
        while let Ok(line) = lines.try_recv() {
            channel.send_data(&line).await?;
        }
        match outcome.map_err(|error| Error::Said(error.to_string()))? {
            Failure::NONE => Ok(()),
            failure => {
                Err(Error::Said(format!("the rehearsal ended with failure code {failure}: {}", failure.meaning())))
            }
        }
    }
}
