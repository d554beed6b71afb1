//! One SFTP channel: requests in, in order, and their replies out.

use super::{download::Turn, packets, requests::Requests};
use crate::{
    clock::Clock,
    door::Seat,
    exchange::{Folders, Unacknowledged},
    message::Failure,
};
use bytes::{Bytes, BytesMut};
use russh::{Channel, ChannelMsg, ChannelReadHalf, ChannelWriteHalf, server::Msg};
use russh_sftp::protocol::{Packet, StatusCode};
use std::{pin::pin, sync::Arc, time::Duration};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

/// The most that a client may send ahead while it does not take our replies: a million reads.
const MAX_BACKLOG: usize = 32 << 20;
/// Short replies are gathered up to this size.
const GATHERED: usize = 16 << 10;
/// In a shutdown, how long a client has to check, rename or delete the file that it has closed. One that cannot will send it again.
const FOLLOW_UP_TIME: Duration = Duration::from_secs(2);

struct Pipe {
    input: ChannelReadHalf,
    output: ChannelWriteHalf<Msg>,
    backlog: BytesMut,
    /// How many bytes have been taken from the backlog.
    taken: u64,
    ended: Option<End>,
}

/// Why the client will send no more.
#[derive(Clone, Copy, PartialEq)]
enum End {
    ChannelClosed,
    ConnectionGone,
}

/// Takes in the client's next message, and tells whether it was the last. It is safe to cancel.
async fn take_in(input: &mut ChannelReadHalf, backlog: &mut BytesMut) -> Option<End> {
    match input.wait().await {
        Some(ChannelMsg::Data { data }) => backlog.extend_from_slice(&data),
        Some(ChannelMsg::Eof | ChannelMsg::Close) => return Some(End::ChannelClosed),
        None => return Some(End::ConnectionGone),
        Some(_) => {}
    }
    None
}

impl Pipe {
    /// The next packet, if all of it has come.
    fn packet(&mut self) -> Result<Option<Bytes>, Failure> {
        Ok(packets::next_packet(&mut self.backlog)?.inspect(|packet| self.taken += 4 + packet.len() as u64))
    }

    /// The turn of the packet that was taken last.
    fn turn(&self) -> Turn {
        Turn { asked: self.taken, answered: self.taken + self.backlog.len() as u64 }
    }

    /// Goes on reading meanwhile. The message that opens the client's window may lie behind any number of its requests.
    async fn send(&mut self, replies: Bytes) -> Result<(), Failure> {
        let mut sent = pin!(self.output.data_bytes(replies));
        while self.backlog.len() <= MAX_BACKLOG {
            tokio::select! {
                biased;
                sent = &mut sent => return sent.map_err(|_| Failure::CONTROL_CLOSED),
                ended = take_in(&mut self.input, &mut self.backlog), if self.ended.is_none() => self.ended = ended,
            }
        }
        Err(Failure::SESSION_ERROR)
    }
}

async fn answer(requests: &mut Requests, packet: Bytes, turn: Turn) -> Result<Bytes, Failure> {
    let reply = match packets::request(packet)? {
        Ok(request) => requests.answer(request, turn).await,
        Err(id) => Packet::error(id, StatusCode::BadMessage),
    };
    Bytes::try_from(reply).map_err(|_| Failure::SESSION_ERROR)
}

/// Serves until the channel ends, and says how it did. `gone` tells that the connection has.
/// Also returns the transfers that only the way in which the connection ended can vouch for.
pub async fn serve(
    channel: Channel<Msg>,
    folders: Folders,
    clock: Clock,
    seat: Arc<Seat>,
    gone: CancellationToken,
) -> (Failure, Vec<(Instant, Unacknowledged)>) {
    let ((input, output), limit, visit) = (channel.split(), folders.remote.idle_time, folders.visit.clone());
    let mut pipe = Pipe { input, output, backlog: BytesMut::new(), taken: 0, ended: None };
    let (mut requests, mut replies) = (Requests::new(folders, clock.clone(), seat.clone()), BytesMut::new());
    let mut converse = async || -> Result<(), Failure> {
        loop {
            let reply = match pipe.packet()? {
                Some(packet) => Some(answer(&mut requests, packet, pipe.turn()).await?),
                None => None,
            };
            let ready = match reply {
                Some(reply) if replies.is_empty() && reply.len() >= GATHERED => Some(reply),
                Some(reply) => {
                    replies.extend_from_slice(&reply);
                    if replies.len() < GATHERED {
                        continue;
                    }
                    Some(replies.split().freeze())
                }
                None => (!replies.is_empty()).then(|| replies.split().freeze()),
            };
            if let Some(ready) = ready {
                let sent = gone.run_until_cancelled(clock.within(limit, pipe.send(ready))).await;
                sent.ok_or(Failure::CONTROL_CLOSED)?.ok_or(Failure::DATA_TIMEOUT)??;
            } else if pipe.ended.is_some() {
                return Ok(());
            } else {
                let last_close = requests.last_close;
                let drained = async {
                    seat.shutdown.draining.cancelled().await;
                    if let Some(closed) = last_close {
                        tokio::time::sleep_until(closed + FOLLOW_UP_TIME).await;
                    }
                };
                tokio::select! {
                    biased;
                    () = drained, if !requests.has_open_files() => return Err(Failure::SHUTDOWN),
                    ended = clock.within(limit, take_in(&mut pipe.input, &mut pipe.backlog)) => pipe.ended = ended.ok_or(Failure::IDLE)?,
                    () = gone.cancelled() => pipe.ended = Some(End::ConnectionGone),
                }
            }
        }
    };
    let ended = converse().await;
    let mut unacknowledged = requests.take_unacknowledged();
    if ended == Err(Failure::CONTROL_CLOSED) {
        for (_, transfer) in unacknowledged.drain(..) {
            transfer.warn(&visit, "the connection ended before the answer to CLOSE");
        }
    } else if pipe.ended != Some(End::ConnectionGone) {
        unacknowledged.clear();
    }
    let failure = match ended {
        _ if seat.shutdown.stopping.is_cancelled() => Failure::STOPPED,
        Ok(()) if requests.has_open_files() => Failure::CONTROL_CLOSED,
        ended => ended.err().unwrap_or(Failure::NONE),
    };
    requests.give_up(failure).await;
    // scp takes a channel that closes without an exit status for a failure.
    let close = async {
        pipe.output.exit_status(u32::from(failure != Failure::NONE)).await?;
        pipe.output.eof().await?;
        pipe.output.close().await
    };
    drop(pipe.input);
    gone.run_until_cancelled(tokio::time::timeout(super::PARTING_TIME, close)).await;
    (failure, unacknowledged)
}
