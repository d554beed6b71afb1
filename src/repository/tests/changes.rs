//! Finding, changing, moving and erasing batches.

use super::*;

on_both![
    every_kind_of_selection_finds_its_batches,
    pages_and_searches_go_past_a_page,
    flags_change_unless_the_batch_must_be_idle_and_is_not,
    an_amendment_is_made_whole_or_not_at_all,
    erased_digits_stay_a_name,
    collection_rotates_and_then_goes_on_in_the_last_file,
    a_deallocated_vbq_sends_nothing_and_a_busy_one_stays,
    moved_and_erased_data_gives_its_space_back,
    keys_are_applied_rotated_and_retired,
    after_a_restore_waiting_batches_are_held_and_numbers_skip,
];

async fn every_kind_of_selection_finds_its_batches(place: Place) {
    let desk = place.open().await;
    desk.add("pay", 1).await;
    desk.store(Label { full_name: Some("pay 'roll' é%_\\.txt".into()), ..label("pay") }, 1).await.unwrap();
    desk.store(Label { mailbox: "BOXES".parse().unwrap(), origin: "Other".into(), ..label("claims") }, 1)
        .await
        .unwrap();
    desk.store(Label { mailbox: "A".parse().unwrap(), flags: Flags::of("CRM"), ..label("pay") }, 1).await.unwrap();
    desk.add("pay", 1).await;
    desk.claim("#1", to("ONE")).await.delivered(Vec::new()).await.unwrap();
    let numbers = |batches: Vec<Batch>| String::from_iter(batches.iter().map(|batch| batch.number.get().to_string()));
    let cases = [
        ("BOX", "*", "OFF", "125"),
        ("BOX", "*", "DIT!R", "25"),
        ("BOX", "pay", "OFF", "125"),
        ("BOX", "pay", "DIT!R", "25"),
        ("BOX", "pay 'roll' é%_\\.txt", "OFF", "2"),
        ("BOX", "\"pay \"", "OFF", "2"),
        ("BOX", "1", "T", "1"),
        ("BOX", "#3", "OFF", ""),
        ("BOX*", "*a*s", "OFF", "3"),
        ("*", "pay", "!M", "4"),
        ("*", "*", "OFF", "12345"),
    ];
    for (mailbox, name, filter, expected) in cases {
        let selection = Selection::new(mailbox.parse().unwrap(), name.parse().unwrap());
        let page = desk.repository.pages(Selection { filter: filter.parse().unwrap(), ..selection }).next().await;
        assert_eq!(numbers(page.unwrap().unwrap_or_default()), expected, "{mailbox} {name} {filter}");
    }
    let (any, now) = (Search::default, desk.batches().await[0].created);
    let searches = [
        (any(), "54321"),
        (Search { name: "É%".into(), ..any() }, "2"),
        (Search { name: "%\0".into(), ..any() }, ""),
        (Search { mailbox: "BOX".parse().ok(), none_of: Flags::TRANSMITTED, ..any() }, "52"),
        (Search { mailbox: "B*".parse().ok(), origin: Some("OTHER".into()), from: Some(now), ..any() }, "3"),
        (Search { all_of: Flags::MULTXMIT, to: Some(now), ..any() }, "4"),
        (Search { to: Some(jiff::Timestamp::UNIX_EPOCH), ..any() }, ""),
    ];
    for (search, expected) in searches {
        assert_eq!(numbers(desk.repository.search(search.clone(), None, 9).await.unwrap()), expected, "{search:?}");
    }
    let waiting = desk.repository.waiting().await.unwrap().into_iter();
    let waiting = waiting.map(|it| format!("{}:{}:{}", it.mailbox, it.count, numbers(Vec::from_iter(it.oldest))));
    assert_eq!(Vec::from_iter(waiting), ["A:1:", "BOX:2:2", "BOXES:1:3"]);
    for (prefix, limit, expected) in [("", 9, "A BOX BOXES"), ("", 2, "A BOX"), ("BOXE", 9, "BOXES"), ("C", 9, "")] {
        let found = desk.repository.mailboxes(prefix.into(), limit).await.unwrap();
        assert_eq!(Vec::from_iter(found.iter().map(ToString::to_string)).join(" "), expected);
    }
}

async fn pages_and_searches_go_past_a_page(place: Place) {
    let (desk, mut parts) = (place.open().await, Vec::new());
    for number in 0..520 {
        parts.push(desk.seal(label(if number % 510 == 0 { "rare" } else { "usual" }), 0).await.unwrap());
    }
    let all = arrivals(&desk.repository.commit(parts, Vec::new()).await.unwrap());
    assert_eq!(arrivals(&desk.batches().await), all);
    let rare = Search { name: "rare".into(), ..Search::default() };
    assert_eq!(arrivals(&desk.repository.search(rare.clone(), None, 5).await.unwrap()), [all[510], all[0]]);
    assert_eq!(arrivals(&desk.repository.search(rare, Some(all[510]), 5).await.unwrap()), [all[0]]);
    let sendable = Selection { filter: FlagFilter::SENDABLE, ..named("usual") };
    let late = all[515];
    let claim =
        desk.repository.claim(sendable.clone(), to("ONE"), 1, move |batch| batch.arrival >= late).await.unwrap();
    assert_eq!(claim.batch(0).unwrap().arrival, late);
    let mut rest = desk.repository.claim(sendable, to("ONE"), usize::MAX, |_| true).await.unwrap();
    assert_eq!((rest.batches().len(), rest.passed().in_use), (517, 1));
    rest.start().await.unwrap();
    drop((rest, claim));
    assert_eq!(desk.erase(&desk.batches().await).await.done.len(), 520);
}

async fn flags_change_unless_the_batch_must_be_idle_and_is_not(place: Place) {
    let (one, other) = place.open_two().await;
    let batches = arrivals(&[one.add("a", 1).await, one.add("b", 1).await]);
    let mut claim = one.claim("a", to("ONE")).await;
    claim.start().await.unwrap();
    let _in_a_browser = one.claim("b", Purpose::Inspect).await;
    let changed = other.repository.change_idle_flags(batches.clone(), |flags| flags | Flags::DELETED).await.unwrap();
    assert_eq!([names(&changed.done), names(&changed.in_use)], ["b", "a"]);
    assert_eq!(names(&other.repository.change_flags(batches, |flags| flags | Flags::DELETED).await.unwrap()), "a");
    claim.delivered(Vec::new()).await.unwrap();
    assert_eq!(other.states().await, "a:CDRT b:CDR");
}

async fn an_amendment_is_made_whole_or_not_at_all(place: Place) {
    let desk = place.open().await;
    let batches = arrivals(&[desk.add("a", 1).await, desk.add("b", 1).await]);
    for (unfit, expected) in [("b", None), ("", Some("new new"))] {
        let rename =
            move |batch: &mut Batch| std::mem::replace(&mut batch.id, "new".parse().unwrap()).as_str() != unfit;
        let amended = desk.repository.amend(batches.clone(), rename, |batches| vec![note("k", Some(&names(batches)))]);
        assert_eq!(amended.await.unwrap().map(|batches| names(&batches)).as_deref(), expected);
        assert_eq!(desk.repository.note("k".into()).await.unwrap().as_deref(), expected);
        assert_eq!(desk.claim("new", Purpose::Inspect).await.batches().len(), if expected.is_some() { 2 } else { 0 });
    }
}

async fn erased_digits_stay_a_name(place: Place) {
    let desk = place.open().await;
    desk.add("other", 1).await;
    assert!(desk.repository.resolve(named("1")).await.unwrap().by_number());
    desk.erase(&[desk.add("1", 1).await]).await;
    for mailbox in ["BOX", "B*"] {
        let selection = Selection { mailbox: mailbox.parse().unwrap(), ..named("1") };
        assert_eq!(desk.repository.resolve(selection).await.unwrap().pattern, BidPattern::Exact("1".into()));
    }
}

async fn collection_rotates_and_then_goes_on_in_the_last_file(mut place: Place) {
    place.capacity = 2000;
    let (one, other) = place.open_two().await;
    other.repository.deallocate("VBQ02".parse().unwrap(), true).await.unwrap();
    for number in 0..6 {
        one.add(&format!("b{number}"), 600).await;
    }
    assert_eq!(Vec::from_iter(other.batches().await.iter().map(|batch| batch.vbq.get())), [1, 1, 3, 3, 3, 3]);
    assert_eq!((one.said("ROTATED FROM VBQ01 TO VBQ03"), one.said("NO SUITABLE VBQ")), (1, 1));
    assert!(matches!(one.store(Label { vbq: Some(vbq(2)), ..label("x") }, 1).await, Err(Error::NotAllocated(_))));
    for number in 0..60 {
        one.log(0, &number.to_string());
        one.repository.log_after(LogMark::END).await.unwrap();
    }
    assert_eq!((one.said("LOG FILE ROTATED"), one.said("NO ELIGIBLE VLF")), (2, 1));
    assert_eq!(other.logged().await, Vec::from_iter((0..60).map(|number| number.to_string())).join(" "));
}

async fn a_deallocated_vbq_sends_nothing_and_a_busy_one_stays(place: Place) {
    let (one, other) = place.open_two().await;
    let (first, second, batch) = ("VBQ01".parse().unwrap(), "VBQ02".parse().unwrap(), one.add("a", 1).await);
    assert!(matches!(other.repository.deallocate(first, true).await, Err(Error::Current(_))));
    assert_eq!(other.repository.allocate(second, true).await.unwrap().1, Some(first));
    let claim = one.claim("a", to("ONE")).await;
    assert!(matches!(other.repository.deallocate(first, true).await, Err(Error::InUse(_))));
    claim.release(false).await;
    other.repository.deallocate(first, true).await.unwrap();
    assert!(other.repository.is_deallocated(vbq(1)).await);
    assert_eq!(one.claim("a", to("ONE")).await.passed().offline, 1);
    assert_eq!(one.read("a").await.unwrap().len(), 1);
    one.repository.deallocate(first, false).await.unwrap();
    assert_eq!(other.claim("a", Purpose::Extract).await.passed().offline, 1);
    assert_eq!(names(&other.erase(&[batch]).await.in_use), "a");
}

async fn moved_and_erased_data_gives_its_space_back(place: Place) {
    let desk = place.open().await;
    for (name, size) in [("small", 100_000), ("large", BLOCK + 1), ("empty", 0), ("busy", 10)] {
        desk.add(name, size).await;
    }
    let (claim, batches) = (desk.claim("busy", to("ONE")).await, desk.batches().await);
    let moved = desk.repository.move_to(arrivals(&batches), vbq(3)).await.unwrap();
    assert_eq!([names(&moved.done), names(&moved.in_use)], ["small large empty", "busy"]);
    drop(claim);
    assert!(matches!(desk.repository.move_to(arrivals(&batches), vbq(9)).await, Err(Error::NotDefined(_))));
    assert!(desk.repository.compact().await.unwrap() >= 100_000);
    desk.assert_sound().await;
    let erased = desk.repository.erase(arrivals(&batches), |batch| batch.id.as_str() != "large").await.unwrap();
    assert_eq!(names(&erased.done), "small empty busy");
    desk.repository.compact().await.unwrap();
    let used = Vec::from_iter(desk.repository.status().await.volumes.iter().take(3).map(|status| status.used));
    assert_eq!(used, [0, 0, BLOCK as u64 + 1]);
    assert_eq!(place.damage(&desk, "small...").await, 0);
    desk.assert_sound().await;
}

async fn keys_are_applied_rotated_and_retired(mut place: Place) {
    let (file, desk) = (KeyFile::new(), place.open().await);
    desk.add("plain", BLOCK + 1).await;
    place.keys = file.load(false);
    let desk = place.restart(desk).await;
    desk.add("secret", 100).await;
    let uses = async || Vec::from_iter(desk.repository.keys().await.unwrap().iter().map(|row| row.batches));
    assert_eq!((uses().await, place.damage(&desk, "secret...").await), (vec![1, 1], 0));
    let first = place.keys.all()[0].id;
    desk.repository.add_key().await.unwrap();
    assert!(desk.repository.retire_key(first).await.unwrap_err().to_string().contains("still needed"));
    assert_eq!(desk.repository.apply_key(unwatched()).await.unwrap(), Unconverted::default());
    assert_eq!((uses().await, place.damage(&desk, "plain...").await), (vec![0, 0, 2], 0));
    desk.repository.retire_key(first).await.unwrap();
    desk.assert_sound().await;
    desk.repository.close().await.unwrap();
    drop(desk);
    place.keys = Arc::default();
    assert!(matches!(place.try_open().await, Err(Error::Keys(_))));
}

async fn after_a_restore_waiting_batches_are_held_and_numbers_skip(place: Place) {
    let desk = place.open().await;
    for (name, flags) in [("waiting", "CR"), ("sent", "CRT"), ("multiple", "CRM"), ("collected", "C")] {
        desk.store(Label { flags: Flags::of(flags), ..label(name) }, 1).await.unwrap();
    }
    assert_eq!(desk.repository.allow_for_restore().await.unwrap(), 1);
    let next = desk.add("next", 1).await;
    assert_eq!(desk.states().await, "waiting:CRN sent:CRT multiple:CRM collected:C next:CR");
    assert!(
        next.number.get() == 100_005
            && next.arrival.0 > Arrival::RESTORE_GAP
            && desk.batches().await[0].possible_repeat
    );
}
