//! What the control connection shows after a transfer's commit. A client that has died by then never reads its 226,
//! and that is how it differs from one that reads the reply and leaves without QUIT. Nothing here delays a reply.

use super::{
    link::{Ending, Link},
    session::Session,
};
use crate::{
    exchange::{Unacknowledged, Visit},
    message::Failure,
};
use std::time::Duration;
use tokio::sync::oneshot;

/// TCP gives up on an unacknowledged reply sooner than this. A later failure says nothing about the transfer.
const TELLING_TIME: Duration = Duration::from_mins(20);

/// The last transfer, until the client sends a command after its final reply.
pub struct FinalReply {
    transfer: Unacknowledged,
    /// For a download whose data connection is still open: tells when it is flagged `T`, or is dropped.
    delivered: Option<oneshot::Receiver<()>>,
    sent: Duration,
    /// Its data ended without close_notify, behind a proxy, which takes our reply whether or not its client lives.
    is_suspect: bool,
}

impl Session {
    /// Call it between the commit and the final reply. `is_bare` says that only a close marked the end of the data.
    pub async fn watch_final_reply(&mut self, transfer: Unacknowledged, is_bare: bool, lacked_close_notify: bool) {
        match self.link.confirm_alive().await {
            Err(broken) => {
                transfer.warn(&self.visit, &format!("{broken} before the final reply"));
                self.link.answer_later(&broken);
            }
            Ok(()) if is_bare && self.link.is_quitting() => {
                transfer.warn(&self.visit, "the client sent QUIT before the final reply");
            }
            Ok(()) => {
                let is_suspect = is_bare && lacked_close_notify && self.link.is_proxied();
                self.final_reply =
                    Some(FinalReply { transfer, delivered: None, sent: self.link.clock().elapsed(), is_suspect });
            }
        }
    }

    /// The same for a download that is not flagged yet. Nothing is said of it here unless it comes to be.
    pub fn watch_early_reply(&mut self, transfer: Unacknowledged) -> oneshot::Sender<()> {
        let ((tell, delivered), sent) = (oneshot::channel(), self.link.clock().elapsed());
        self.final_reply = Some(FinalReply { transfer, delivered: Some(delivered), sent, is_suspect: false });
        tell
    }

    /// The client has sent a command since the final reply.
    pub fn heard_after_final_reply(&mut self, verb: &str) {
        if let Some(FinalReply { transfer: upload @ Unacknowledged::Upload(_), .. }) = self.final_reply.take()
            && verb == "ABOR"
        {
            upload.warn(&self.visit, "the client's next command was ABOR");
        }
    }
}

/// Closes the connection, and warns if the way in which it ended casts doubt on the last transfer.
pub async fn close_link(link: Link, ending: &Ending, last: Option<FinalReply>, visit: &Visit) {
    let is_telling = |last: &FinalReply| {
        ending.failure == Failure::CONTROL_CLOSED && link.clock().elapsed() - last.sent < TELLING_TIME
    };
    let Some(last) = last.filter(is_telling) else { return link.close(ending).await };
    if !link.close_after_client().await {
        if let Some(delivered) = last.delivered
            && delivered.await.is_err()
        {
            return;
        }
        last.transfer.warn(visit, "the control connection ended with the final reply unread");
    } else if last.is_suspect {
        last.transfer.warn(visit, "the data ended without a TLS close_notify, and the session without QUIT");
    }
}
