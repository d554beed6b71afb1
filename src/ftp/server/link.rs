//! The server's end of a control connection: commands in order, replies, and watching it during a transfer.

use super::{
    Live, Server,
    protection::Protection,
    replies::{self, Broken},
};
use crate::{
    clock::Clock,
    door::Seat,
    ftp::wire::{Command, Control, LineError, Reply},
    message::Failure,
};
use std::{collections::VecDeque, pin::pin, sync::Arc, time::Duration};

/// How many commands may wait for a transfer to end.
const MAX_WAITING: usize = 64;
const MAX_NOOPS: usize = 10_000;
/// How long a client may leave a reply unread.
const REPLY_TIME: Duration = Duration::from_secs(60);

/// Why a connection ends, and what it is told.
#[derive(Debug, Clone)]
pub struct Ending {
    pub failure: Failure,
    pub farewell: Option<Reply>,
}

impl Ending {
    pub fn new(failure: Failure, farewell: Reply) -> Self {
        Self { failure, farewell: Some(farewell) }
    }

    pub fn quit() -> Self {
        Self::new(Failure::NONE, Reply::new(221, "QUIT command received. Goodbye."))
    }
}

impl From<LineError> for Ending {
    fn from(error: LineError) -> Self {
        match error {
            LineError::TooLong => {
                Self::new(Failure::SESSION_ERROR, Reply::new(500, format!("Command rejected: {error}.")))
            }
            _ => Self { failure: Failure::CONTROL_CLOSED, farewell: None },
        }
    }
}

pub struct Link {
    pub server: Arc<Server>,
    /// As it was when the client connected.
    pub(super) live: Arc<Live>,
    pub control: Control,
    pub seat: Seat,
    pub protection: Protection,
    /// Commands that came during a transfer.
    waiting: VecDeque<Command>,
    ended: Option<Ending>,
}

impl Link {
    pub fn new(server: Arc<Server>, control: Control, seat: Seat) -> Self {
        Self {
            live: server.live(),
            server,
            control,
            seat,
            protection: Protection::default(),
            waiting: VecDeque::new(),
            ended: None,
        }
    }

    pub fn clock(&self) -> &Clock {
        &self.server.exchange.clock
    }

    /// If the reply cannot be sent, the next `command` ends the session.
    pub async fn reply(&mut self, reply: Reply) {
        let text = reply.encode();
        let (clock, stopping) = (&self.server.exchange.clock, &self.seat.shutdown.stopping);
        let sent = tokio::select! {
            biased;
            sent = clock.within(Some(REPLY_TIME), self.control.send(&text)) => sent,
            () = stopping.cancelled() => None,
        };
        if !matches!(sent, Some(Ok(()))) {
            self.waiting.clear();
            self.ended = Some(LineError::Closed.into());
        }
    }

    pub async fn command(&mut self, limit: Option<Duration>) -> Result<Command, Ending> {
        let (clock, draining) = (&self.server.exchange.clock, &self.seat.shutdown.draining);
        let shutdown = || Ending::new(Failure::SHUTDOWN, replies::shutting_down());
        if draining.is_cancelled() {
            return Err(shutdown());
        }
        if let Some(command) = self.waiting.pop_front() {
            return Ok(command);
        }
        if let Some(ending) = self.ended.take() {
            return Err(ending);
        }
        tokio::select! {
            biased;
            line = clock.within(limit, self.control.line()) => match line {
                Some(line) => Ok(Command::parse(&line?)),
                None => Err(Ending::new(Failure::IDLE, Reply::new(421, "Timeout. Closing the control connection."))),
            },
            () = draining.cancelled() => Err(shutdown()),
        }
    }

    /// Takes in what the control connection said during a transfer.
    fn heard(&mut self, line: Result<Vec<u8>, LineError>) -> Result<(), Broken> {
        match line.map(|line| Command::parse(&line)) {
            Ok(command) if command.verb == "ABOR" => return Err(Broken::Aborted),
            // A client may send NOOP every few seconds for hours, so those have their own, higher limit.
            Ok(command)
                if self.waiting.len() >= if command == Command::parse(b"NOOP") { MAX_NOOPS } else { MAX_WAITING } =>
            {
                self.ended =
                    Some(Ending::new(Failure::SESSION_ERROR, Reply::new(421, "Too many commands during a transfer.")));
            }
            Ok(command) => self.waiting.push_back(command),
            Err(error) => self.ended = Some(error.into()),
        }
        Ok(())
    }

    /// Waits for one step of a transfer, and meanwhile hears ABOR. If `needs_control`, the step also
    /// fails when the control connection ends.
    pub async fn during<T>(
        &mut self,
        limit: Option<Duration>,
        needs_control: bool,
        step: impl Future<Output = T>,
    ) -> Result<T, Broken> {
        let (server, stopping) = (self.server.clone(), self.seat.shutdown.stopping.clone());
        let mut step = pin!(server.exchange.clock.within(limit, step));
        loop {
            if needs_control && self.ended.is_some() {
                return Err(Broken::ControlClosed);
            }
            if stopping.is_cancelled() {
                return Err(Broken::Stopped);
            }
            tokio::select! {
                biased;
                line = self.control.line(), if self.ended.is_none() => self.heard(line)?,
                result = &mut step => return result.ok_or(Broken::TimedOut),
                () = stopping.cancelled() => {}
            }
        }
    }

    /// Makes sure that the client is still there and has not sent ABOR.
    pub async fn confirm_alive(&mut self) -> Result<(), Broken> {
        while self.ended.is_none() && self.control.has_news() {
            // What is waiting may be only part of a line.
            let Ok(line) = tokio::time::timeout(Duration::from_millis(250), self.control.line()).await else { break };
            self.heard(line)?;
        }
        if self.ended.is_some() { Err(Broken::ControlClosed) } else { Ok(()) }
    }

    /// Whether the client has said QUIT without waiting for the transfer's reply.
    pub fn is_quitting(&self) -> bool {
        self.waiting.iter().any(|command| command.verb == "QUIT")
    }

    /// Whether the next command is one that came during a transfer.
    pub fn has_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// An ABOR that came too late to stop its transfer is answered in its turn, like any other command.
    pub fn answer_later(&mut self, broken: &Broken) {
        if matches!(broken, Broken::Aborted) {
            self.waiting.push_back(Command::parse(b"ABOR"));
        }
    }

    pub fn is_proxied(&self) -> bool {
        self.seat.called.is_some()
    }

    /// Closes a connection that the client has ended, and tells whether it had read all our replies.
    pub async fn close_after_client(self) -> bool {
        drop(self.seat);
        self.control.close_after_peer().await
    }

    /// Gives up the seat first, so that a client that has its farewell can log on again at once.
    pub async fn close(self, ending: &Ending) {
        let Self { mut control, seat, .. } = self;
        drop(seat);
        let close = async {
            if let Some(farewell) = &ending.farewell {
                let _ = control.send(&farewell.encode()).await;
            }
            control.close().await;
        };
        let _ = tokio::time::timeout(Duration::from_secs(2), close).await;
    }
}
