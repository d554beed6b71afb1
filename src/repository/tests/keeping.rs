//! Notes, the log and locks.

use super::*;

on_both![
    notes_of_any_text_are_kept_in_order,
    only_one_of_several_swaps_a_note,
    the_log_is_read_both_ways_and_sheds_old_records,
    a_delivery_keeps_its_notes_even_if_no_batch_changes,
    a_revision_passes_over_what_is_gone_and_needs_its_note,
    a_record_is_logged_only_while_its_note_is_there,
    a_lock_has_so_many_holders,
];

async fn notes_of_any_text_are_kept_in_order(place: Place) {
    let (desk, long) = (place.open().await, format!("a/{}", crate::site::random_text(4000)));
    let keys = ["a/".into(), "a/\0'é".into(), format!("{long}1"), format!("{long}2"), "a0".to_string()];
    let mut notes = Vec::from_iter(keys.iter().rev().map(|key| note(key, Some(key))));
    notes.extend([note("a/gone", Some("x")), note("a/gone", None), note("a0", Some("later"))]);
    desk.repository.keep_notes(notes).await.unwrap();
    let desk = place.restart(desk).await;
    let found = async |prefix: &str, from: &str, limit| {
        let notes = desk.repository.notes_from(prefix.into(), from.into(), limit).await.unwrap();
        Vec::from_iter(notes.into_iter().map(|(_, value)| value))
    };
    assert_eq!(found("a/", "a/", 9).await, keys[..4]);
    assert_eq!(found("a/", &keys[1], 2).await, keys[1..3]);
    assert_eq!(found(&keys[3], &keys[3], usize::MAX).await, keys[3..4]);
    desk.repository.forget_note_if(keys[2].clone(), keys[2].clone()).await.unwrap();
    desk.repository.forget_note_if("a0".into(), "a0".into()).await.unwrap();
    assert_eq!(found("", &long, 9).await, [&keys[3], "later"]);
}

async fn only_one_of_several_swaps_a_note(place: Place) {
    let (one, other) = place.open_two().await;
    for (before, after) in [(None, Some("1")), (Some("1"), Some("2")), (Some("2"), None)] {
        let swap = |desk: &Desk| {
            let repository = desk.repository.clone();
            tokio::spawn(async move {
                repository.swap_note("k".into(), before.map(Into::into), vec![note("k", after)]).await
            })
        };
        let swaps = futures_util::future::join_all([&one, &other, &one, &other].map(swap)).await;
        assert_eq!(swaps.into_iter().map(|swapped| u8::from(swapped.unwrap().unwrap())).sum::<u8>(), 1);
        assert_eq!(other.repository.note("k".into()).await.unwrap().as_deref(), after);
    }
}

async fn the_log_is_read_both_ways_and_sheds_old_records(place: Place) {
    let (desk, text) = (place.open().await, |record: &Activity| record.text.clone().unwrap());
    let repository = &desk.repository;
    assert!(repository.log_before(LogMark::END, String::new()).await.unwrap().is_none_or(|it| it.records.is_empty()));
    desk.log(1, "old\0");
    desk.log(2, "older");
    let (records, mark) = repository.log_after(repository.log_mark(1).await.unwrap()).await.unwrap().unwrap();
    assert_eq!(Vec::from_iter(records.iter().map(text)), ["old\0", "older"]);
    assert_eq!(repository.erase_log(jiff::Timestamp::UNIX_EPOCH).await.unwrap(), 0);
    (0..17_000).for_each(|number| desk.log(100, &format!("n{number}")));
    assert_eq!(text(&repository.log_after(mark).await.unwrap().unwrap().0[0]), "n0");
    let (mut end, mut found) = (LogMark::END, Vec::new());
    while let Some(excerpt) = repository.log_before(end, "999\"".into()).await.unwrap() {
        assert!(excerpt.start.0 < end && excerpt.start.1.is_some());
        found.extend(excerpt.records.iter().rev().map(|(_, record)| text(record)));
        end = excerpt.start.0;
    }
    assert_eq!(found, Vec::from_iter((0..17).rev().map(|thousands| format!("n{}", thousands * 1000 + 999))));
    let used = async || repository.status().await.volumes.iter().map(|status| status.used).sum::<u64>();
    let (before, freed) =
        (used().await, repository.erase_log(jiff::Timestamp::from_second(50).unwrap()).await.unwrap());
    assert!(freed > 0 && used().await < before);
    let logged = desk.logged().await;
    assert!(logged.starts_with("n0 n1 ") && logged.split(' ').count() == 17_000);
}

async fn a_lock_has_so_many_holders(place: Place) {
    let (one, other) = place.open_two().await;
    let lock = async |desk: &Desk, name| desk.repository.lock(name, 2).await.unwrap();
    let (first, second) = (lock(&one, "a").await.unwrap(), lock(&other, "a").await.unwrap());
    assert!(lock(&one, "a").await.is_none() && lock(&one, "b").await.is_some());
    assert!(one.repository.lock("c", 0).await.unwrap().is_none());
    assert_eq!((first.is_held(), first.guard(async { 1 }).await), (true, Some(1)));
    drop(first);
    let _third = lock(&one, "a").await.unwrap();
    second.release().await;
    assert!(lock(&one, "a").await.is_some());
}

async fn a_delivery_keeps_its_notes_even_if_no_batch_changes(place: Place) {
    let desk = place.open().await;
    desk.add("a", 10).await;
    desk.store(Label { flags: Flags::of("CRM"), ..label("m") }, 10).await.unwrap();
    for name in ["a", "m"] {
        desk.claim(name, to("ONE")).await.delivered(vec![note(&format!("sent {name}"), Some("yes"))]).await.unwrap();
    }
    let desk = place.restart(desk).await;
    let notes = desk.repository.notes("sent ".into(), 9).await.unwrap();
    assert_eq!((desk.states().await.as_str(), notes.len()), ("a:CRT m:CRM", 2));
}

async fn a_revision_passes_over_what_is_gone_and_needs_its_note(place: Place) {
    let desk = place.open().await;
    let batches = [desk.add("a", 10).await, desk.add("gone", 10).await, desk.add("unfit", 10).await];
    desk.erase(&batches[1..2]).await;
    let lock = |batch: &mut Batch| {
        batch.flags = batch.flags | Flags::NONTRANSMITTABLE;
        batch.id.as_str() != "unfit"
    };
    for (expected, changed) in [(Some("a"), None), (None, Some("a")), (None, None)] {
        let notes = |changed: &[Batch]| vec![note("k", Some(&names(changed)))];
        let revised = desk.repository.revise(arrivals(&batches), Some(note("k", expected)), lock, notes).await.unwrap();
        assert_eq!(revised.as_deref().map(names).as_deref(), changed);
    }
    let desk = place.restart(desk).await;
    assert_eq!(names(&desk.repository.batches(arrivals(&batches)).await.unwrap()), "a unfit");
    assert_eq!(desk.states().await, "a:CRN unfit:CR");
}

async fn a_record_is_logged_only_while_its_note_is_there(place: Place) {
    let (one, other) = place.open_two().await;
    one.repository.keep_note(note("k", Some("open"))).await.unwrap();
    one.log(1, "earlier");
    for (desk, text, logged) in [(&one, "first", true), (&other, "second", false)] {
        let record = Activity::new(jiff::Timestamp::UNIX_EPOCH, Kind::Operator).saying(text);
        assert_eq!(desk.repository.log_once("k".into(), record, vec![note("k", None)]).await.unwrap(), logged);
    }
    assert_eq!(other.logged().await, "earlier first");
}
