//! What a server does because it has peers. Without any, each of these waits for ever.

use crate::{door::Door, operator::Operator};

/// For the sessions that are open. What fails while the database is away is tried again.
async fn follow_changes(door: &Door) {
    loop {
        door.exchange.repository.changed_elsewhere().await;
        let _ = door.exchange.access.catch_up().await;
        let _ = door.recount().await;
    }
}

pub async fn keep_company(operator: &Operator) {
    match &operator.online {
        Some(online) => follow_changes(&online.door).await,
        None => std::future::pending().await,
    }
}
