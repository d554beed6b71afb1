//! Batches in and out.

use super::*;
use crate::batch::BatchNumber;

on_both![
    batches_of_every_size_read_back_from_any_block,
    a_batch_is_incomplete_and_out_of_reach_until_its_commit,
    a_file_of_several_batches_commits_with_its_notes,
    only_one_sender_has_a_batch_and_dropping_the_claim_frees_it,
    a_batch_owed_to_several_is_transmitted_after_the_last,
    a_send_that_broke_off_is_a_possible_repeat_and_locks_a_transmit_once_batch,
    racing_senders_get_each_batch_once,
    numbers_roll_over_past_those_in_use,
    damage_is_never_sent_and_harms_no_other_batch,
];

async fn batches_of_every_size_read_back_from_any_block(place: Place) {
    let (desk, sizes) = (place.open().await, [0, 1, BLOCK - 1, BLOCK, BLOCK + 1, 20 * BLOCK, 41 * BLOCK + 7]);
    for size in sizes {
        assert_eq!(
            desk.add(&format!("s{size}"), size).await.checksum,
            crc32fast::hash(&data(&format!("s{size}"), size))
        );
    }
    let desk = place.restart(desk).await;
    desk.assert_sound().await;
    let name = format!("s{}", sizes[6]);
    let claim = desk.claim(&name, Purpose::Inspect).await;
    let (mut reader, mut rest) = (claim.reader(0).unwrap(), Vec::new());
    assert_eq!(reader.skip_to(11 * BLOCK as u64 + 5), 11 * BLOCK as u64);
    while let Some(block) = reader.next().await.unwrap() {
        rest.extend(block);
    }
    assert!(rest == data(&name, sizes[6])[11 * BLOCK..]);
    let status = desk.repository.status().await;
    assert_eq!(
        (status.batches, status.last_number, status.volumes[0].used),
        (7, 7, sizes.iter().sum::<usize>() as u64)
    );
}

async fn a_batch_is_incomplete_and_out_of_reach_until_its_commit(place: Place) {
    let (one, other) = place.open_two().await;
    let sealed = one.seal(label("a"), 10).await.unwrap();
    assert_eq!(other.states().await, "a:IC");
    let claim = other.repository.claim(named("a"), Purpose::Extract, 1, |_| true).await.unwrap();
    assert_eq!((claim.batches().len(), claim.passed().in_use), (0, 1));
    assert_eq!(names(&other.erase(&other.batches().await).await.in_use), "a");
    one.repository.commit(vec![sealed], Vec::new()).await.unwrap();
    assert_eq!(other.read("a").await.unwrap(), data("a", 10));

    one.repository.abandon(vec![one.seal(label("cut"), 5).await.unwrap()]).await.unwrap();
    one.repository.discard(vec![one.seal(label("unwanted"), 5).await.unwrap()]).await.unwrap();
    drop(one.seal(label("dropped"), 5).await.unwrap());
    assert_eq!(one.states().await, "a:CR cut:IC dropped:IC");
    assert_eq!(other.read("cut").await.unwrap(), data("cut", 5));
    assert_eq!(names(&one.erase(&one.batches().await).await.done), "a cut dropped");
}

async fn a_file_of_several_batches_commits_with_its_notes(place: Place) {
    let (one, other) = place.open_two().await;
    let mut upload = one.repository.begin(label("first")).await.unwrap();
    upload.relabel(Label { vbq: Some(vbq(2)), ..label("card") }).await.unwrap();
    upload.write(&data("card", 9)).await.unwrap();
    let mut parts = vec![upload.seal().await.0, one.seal(label("b"), 3).await.unwrap()];
    one.repository.sync_data(&mut parts).await.unwrap();
    let batches = one.repository.commit(parts, vec![note("ledger", Some("seen"))]).await.unwrap();
    assert_eq!(Vec::from_iter(batches.iter().map(|batch| (batch.number.get(), batch.vbq.get()))), [(1, 2), (2, 1)]);
    assert_eq!(other.batches().await, batches);
    assert_eq!(other.repository.note("ledger".into()).await.unwrap().unwrap(), "seen");
    other.assert_sound().await;

    let copies = one.repository.scratch(place.folder.path().join("scratch"), Console::new(drop)).await.unwrap();
    let claim = one.claim("b", Purpose::Inspect).await;
    for repository in [&copies, &one.repository] {
        repository.adopt(&batches[1], claim.reader(0).unwrap()).await.unwrap();
    }
    assert_eq!(copies.pages(named("b")).next().await.unwrap().unwrap()[0].number.get(), 2);
    assert!(one.batches().await[2].number.get() > 2);
}

async fn only_one_sender_has_a_batch_and_dropping_the_claim_frees_it(place: Place) {
    let (one, other) = place.open_two().await;
    one.add("a", 10).await;
    one.store(Label { flags: Flags::of("CRM"), ..label("m") }, 10).await.unwrap();
    let (first, second) = (one.claim("*", to("ONE")).await, other.claim("*", to("TWO")).await);
    assert_eq!((first.batches().len(), second.batches().len(), second.passed().in_use), (2, 1, 1));
    assert_eq!(other.claim("a", Purpose::Inspect).await.passed().in_use, 1);
    assert_eq!(other.read("a").await.unwrap().len(), 10);
    drop(first);
    let mut third = one.claim("*", to("TWO")).await;
    assert!(!third.batch(0).unwrap().possible_repeat);
    third.start().await.unwrap();
    third.delivered(Vec::new()).await.unwrap();
    assert_eq!(other.states().await, "a:CRT m:CRM");
}

async fn a_batch_owed_to_several_is_transmitted_after_the_last(place: Place) {
    let mut desk = place.open().await;
    desk.add("a", 10).await;
    for (remote, state) in [("ONE", "a:CR"), ("TWO", "a:CRT")] {
        let audience = vec!["ONE".parse().unwrap(), "TWO".parse().unwrap()];
        desk.claim("a", Purpose::Send { to: remote.parse().unwrap(), audience })
            .await
            .delivered(Vec::new())
            .await
            .unwrap();
        desk = place.restart(desk).await;
        assert_eq!(desk.states().await, state);
    }
}

async fn a_send_that_broke_off_is_a_possible_repeat_and_locks_a_transmit_once_batch(place: Place) {
    let desk = place.open().await;
    desk.store(Label { transmit_once: true, ..label("once") }, 1).await.unwrap();
    for (name, maybe_delivered) in
        [("once", Some(false)), ("no", Some(false)), ("maybe", Some(true)), ("dropped", None)]
    {
        if name != "once" {
            desk.add(name, 1).await;
        }
        let mut claim = desk.claim(name, to("ONE")).await;
        claim.start().await.unwrap();
        match maybe_delivered {
            Some(maybe_delivered) => claim.release(maybe_delivered).await,
            None => drop(claim),
        }
    }
    let again = desk.claim("*", to("ONE")).await;
    let repeats = Vec::from_iter(again.batches().map(|batch| (batch.id.as_str(), batch.possible_repeat)));
    assert_eq!(repeats, [("no", false), ("maybe", true), ("dropped", true)]);
    assert_eq!(again.batch(0).unwrap().fetched_by, ["ONE".parse().unwrap()]);
    assert_eq!((desk.batches().await[0].flags, desk.said("RST010W")), (Flags::of("CRN"), 1));
}

async fn racing_senders_get_each_batch_once(place: Place) {
    let (one, other) = place.open_two().await;
    let mut parts = Vec::new();
    for number in 0..60 {
        parts.push(one.seal(label(&format!("b{number}")), 0).await.unwrap());
    }
    let mut all = arrivals(&one.repository.commit(parts, Vec::new()).await.unwrap());
    let race = |(limit, desk): (usize, Desk)| {
        tokio::spawn(async move {
            let (selection, mut got) = (Selection { filter: FlagFilter::SENDABLE, ..named("*") }, Vec::new());
            loop {
                let mut claim =
                    desk.repository.claim(selection.clone(), to("ONE"), 1 + limit % 3, |_| true).await.unwrap();
                if claim.batches().len() == 0 {
                    return got;
                }
                got.extend(claim.batches().map(|batch| batch.arrival));
                claim.start().await.unwrap();
                claim.delivered(Vec::new()).await.unwrap();
            }
        })
    };
    for sender in Vec::from_iter([one, other].into_iter().cycle().take(8).enumerate().map(race)) {
        for arrival in sender.await.unwrap() {
            all.remove(all.binary_search(&arrival).expect("it was sent twice"));
        }
    }
    assert_eq!(all, []);
}

async fn numbers_roll_over_past_those_in_use(place: Place) {
    let desk = place.open().await;
    desk.add("first", 1).await;
    let counters = desk.repository.counters().await.unwrap();
    let nearly_all = crate::repository::migration::Counters { last_number: BatchNumber::MAX - 1, ..counters };
    desk.repository.set_counters(nearly_all).await.unwrap();
    desk.add("top", 1).await;
    desk.add("rolled", 1).await;
    assert_eq!(Vec::from_iter(desk.batches().await.iter().map(|batch| batch.number.get())), [1, 9_999_999, 2]);
    let status = desk.repository.status().await;
    assert_eq!((desk.said("CMB142I"), status.rollovers, status.last_number), (1, 1, 2));
}

async fn damage_is_never_sent_and_harms_no_other_batch(place: Place) {
    let desk = place.open().await;
    for (name, size) in [("small", 100), ("large", 2 * BLOCK + 100), ("sound", 100)] {
        desk.add(name, size).await;
    }
    assert_eq!([place.damage(&desk, "small...").await, place.damage(&desk, "large...").await], [1, 1]);
    assert_eq!(desk.problems().await.len(), 2);
    assert!(matches!(desk.read("large").await, Err(Error::Damaged { .. })));
    assert_eq!((desk.states().await.as_str(), desk.said("RST005E")), ("small:CR large:CRN sound:CR", 1));
    assert_eq!(desk.repository.repair(unwatched()).await.unwrap().len(), 1);
    let moved = desk.repository.move_to(arrivals(&desk.batches().await), vbq(2)).await;
    assert!(matches!(moved, Err(Error::Damaged { .. })));
    assert_eq!(Vec::from_iter(desk.batches().await.iter().map(|batch| batch.vbq.get())), [1, 1, 2]);
    assert_eq!(desk.states().await, "small:CRN large:CRN sound:CR");
    assert_eq!(desk.read("sound").await.unwrap(), data("sound", 100));
}
