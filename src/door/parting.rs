//! What TCP can tell, at a connection's end, about the last bytes that we sent on it.

use socket2::Socket;
use std::{net::Shutdown, time::Duration};

/// How long a peer that has closed is given to acknowledge our own close.
const ACKNOWLEDGING_TIME: Duration = Duration::from_secs(2);

/// Closes our direction of a connection whose peer has closed, and tells whether the peer took all that we sent.
///
/// A socket that is closed with unread input resets the connection, and so does one that gets input after it was closed.
/// One that had read everything acknowledges our FIN. So nothing else may be sent first, not even a TLS close_notify.
pub async fn peer_took_everything(socket: &Socket) -> bool {
    let _ = socket.shutdown(Shutdown::Write);
    let closed = async {
        let mut pause = Duration::from_millis(1);
        while socket.peer_addr().is_ok() {
            tokio::time::sleep(pause).await;
            pause = (pause * 2).min(Duration::from_millis(50));
        }
    };
    tokio::time::timeout(ACKNOWLEDGING_TIME, closed).await.is_ok() && matches!(socket.take_error(), Ok(None))
}
