//! One request to the operator API, from the command's side.

use super::{
    Error, Result,
    output::{self, Meter},
};
use crate::{
    clock::Clock,
    daemon::{self, Environment},
    operator::{Channel, Event, Frame, Request},
};

pub struct Dialogue<'a> {
    channel: &'a mut Channel,
    pub meter: Meter,
}

/// Sends `request`, lets `converse` see it through, and closes the repository if we had to open it.
pub async fn ask<T>(
    environment: &Environment,
    request: Request,
    converse: impl AsyncFnOnce(Dialogue) -> Result<T>,
) -> Result<T> {
    let mut reached = daemon::reach(environment, false).await?;
    let result = match reached.channel.send(&(login(), request)).await {
        Ok(()) => converse(Dialogue { channel: &mut reached.channel, meter: Meter::new(0) }).await,
        Err(error) => Err(Error::Lost(error)),
    };
    // What was acknowledged is durable already, so a failed close does not turn success into failure.
    reached.close().await.unwrap_or_else(output::warn);
    result
}

pub fn login() -> String {
    let named = ["SUDO_USER", "USER", "LOGNAME"]
        .into_iter()
        .find_map(|name| std::env::var(name).ok().filter(|login| !login.is_empty()));
    crate::message::printable(&named.unwrap_or_else(|| format!("uid{}", rustix::process::getuid().as_raw())))
}

impl Dialogue<'_> {
    /// The next frame, or `None` when the request has succeeded.
    pub async fn next(&mut self) -> Result<Option<Frame<Event>>> {
        loop {
            match self.channel.receive().await.map_err(Error::Lost)? {
                Frame::Message(Event::Done) => return Ok(None),
                Frame::Message(Event::Failed(cause)) => return Err(Error::Said(cause)),
                Frame::Message(Event::NoBatches) => return Err(Error::NoBatches),
                Frame::Message(Event::Progress(done, all)) => self.meter.set(done, all),
                Frame::Message(Event::Warning(warning)) => {
                    self.meter.wipe();
                    output::warn(warning);
                }
                frame => return Ok(Some(frame)),
            }
        }
    }

    /// The same, for a request that carries no data.
    pub async fn event(&mut self) -> Result<Option<Event>> {
        Ok(self.next().await?.and_then(|frame| if let Frame::Message(event) = frame { Some(event) } else { None }))
    }

    /// Tells whether the other side still listens. If not, its next frame says why.
    pub async fn send_data(&mut self, data: &[u8]) -> bool {
        self.channel.send_data(data).await.is_ok()
    }

    pub async fn done(&mut self) {
        let _ = self.channel.send(&Event::Done).await;
    }
}

/// Times are read and shown as the server shows them.
pub fn site_clock(environment: &Environment) -> Clock {
    environment.clock.clone().in_zone(environment.settings().ok().and_then(|(settings, _)| settings.time_zone))
}
