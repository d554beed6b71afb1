//! What each remote has stored and reserved.

use super::*;
use crate::repository::Usage;

on_both![usage_follows_commits_and_erases_and_outlasts_a_restart, racing_uploads_never_reserve_more_than_the_quota];

async fn usage_follows_commits_and_erases_and_outlasts_a_restart(place: Place) {
    let desk = place.open().await;
    let first = desk.add("first", 700).await;
    desk.store(Label { mailbox: "OTHER".parse().unwrap(), ..label("elsewhere") }, 50).await.unwrap();
    desk.store(Label { flags: Flags::of("AR"), ..label("added") }, 9000).await.unwrap();
    desk.store(Label { origin: "BETA".into(), ..label("theirs") }, 3).await.unwrap();
    desk.repository.abandon(vec![desk.seal(label("cut"), 4).await.unwrap()]).await.unwrap();
    desk.repository.move_to(vec![first.arrival], vbq(2)).await.unwrap();
    let desk = place.restart(desk).await;
    let usage = async || desk.repository.usage("TEST").await.unwrap();
    assert_eq!(usage().await, Usage { stored: 754, arriving: 0, batches: 3 });

    let mut upload = desk.repository.begin(label("open")).await.unwrap();
    assert!(upload.reserve(246, 1000).await.unwrap());
    assert_eq!(usage().await.bytes(), 1000);
    upload.write(&[0; 246]).await.unwrap();
    desk.repository.commit(vec![upload.seal().await.0], Vec::new()).await.unwrap();
    desk.erase(&[first]).await;
    assert_eq!(usage().await, Usage { stored: 300, arriving: 0, batches: 3 });

    let mut upload = desk.repository.begin(label("dropped")).await.unwrap();
    assert!(upload.reserve(700, 1000).await.unwrap());
    drop(upload);
    let mut upload = desk.repository.begin(label("refused")).await.unwrap();
    assert_eq!(usage().await.arriving, 0);
    assert!(upload.reserve(9, 1000).await.unwrap() && !upload.reserve(701, 1000).await.unwrap());
    upload.write(&data("refused", 30 * BLOCK)).await.unwrap();
    desk.repository.discard(vec![upload.cancel().await]).await.unwrap();
    let all = desk.repository.usages().await.unwrap();
    assert_eq!((all.len(), all["BETA"].stored), (2, 3));
    assert_eq!(all["TEST"], Usage { stored: 300, arriving: 0, batches: 4 });
    assert_eq!(desk.problems().await, [""; 0]);
}

async fn racing_uploads_never_reserve_more_than_the_quota(place: Place) {
    let (one, other) = place.open_two().await;
    let racers = [&one, &other].repeat(10).into_iter().cloned().map(|desk| {
        tokio::spawn(async move {
            let mut upload = desk.repository.begin(label("race")).await.unwrap();
            if upload.reserve(7, 50).await.unwrap() {
                upload.write(b"7 bytes").await.unwrap();
                desk.repository.commit(vec![upload.seal().await.0], Vec::new()).await.unwrap();
            } else {
                desk.repository.discard(vec![upload.cancel().await]).await.unwrap();
            }
        })
    });
    futures_util::future::try_join_all(racers).await.unwrap();
    assert_eq!(other.repository.usage("TEST").await.unwrap(), Usage { stored: 49, arriving: 0, batches: 7 });
}
