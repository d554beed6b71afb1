//! Journal and log files: a record survives being written again; a scan gives only frames that were written, in order;
//! and damage before the durable mark is never taken for a torn tail.
//!
//! A checksum stops nearly every mutation, so the input is also read as a bare record, and as a plan for a file.
#![no_main]

use restante_fuzz::repository::{
    Activity, Entry,
    frames::{self, Place, Position},
};

fn check_record(payload: &[u8]) {
    if let Ok(entry) = rmp_serde::from_slice::<Entry>(payload) {
        let again: Entry = rmp_serde::from_slice(&rmp_serde::to_vec(&entry).unwrap()).unwrap();
        assert_eq!(format!("{again:?}"), format!("{entry:?}"));
    }
    if let Ok(activity) = serde_json::from_slice::<Activity>(payload) {
        let again: Activity = serde_json::from_slice(&serde_json::to_vec(&activity).unwrap()).unwrap();
        assert_eq!(format!("{again:?}"), format!("{activity:?}"));
    }
}

fn range(place: Place) -> std::ops::Range<usize> {
    place.start.offset as usize..place.end().offset as usize
}

fn check_file(bytes: &[u8], base: Position) {
    // In a closed file each byte is in a frame, is damage, or is a zero past the end.
    let (closed, origin) = (frames::scan(bytes, base, true), base.offset as usize);
    let mut parts = Vec::from_iter(closed.frames.iter().map(|frame| range(frame.place)).chain(closed.damage));
    parts.sort_by_key(|part| part.start);
    assert_eq!(parts.iter().try_fold(origin, |at, part| (part.start == at).then_some(part.end)), Some(closed.end));
    assert!(bytes[closed.end - origin..].iter().all(|byte| *byte == 0));

    let open = frames::scan(bytes, base, false);
    assert!(open.frames.last().is_none_or(|frame| frame.last));
    assert_eq!(open.torn, bytes[open.end - origin..].iter().any(|byte| *byte != 0));
}

/// Three bytes say which byte to change, and how. The rest, cut at each line end, are the payloads. The first byte of
/// each says whether it ends its transaction, and whether a sync follows that.
fn check_plan(plan: &[u8]) {
    // No payload can then hold a frame that is sound where it lies, which would be found once its own is damaged.
    let base = Position::first_in(crc32fast::hash(plan));
    let [high, low, change, payloads @ ..] = plan else { return };
    let (mut file, mut written, mut durable) = (Vec::new(), Vec::new(), base.offset);
    for payload in payloads.split(|byte| *byte == b'\n') {
        let (last, synced) = payload.first().map_or((true, true), |byte| (byte & 1 == 0, byte & 3 == 0));
        let place = frames::encode(&mut file, base, payload, durable, last);
        written.push((place, payload, durable as usize, last));
        durable = if synced { place.end().offset } else { durable };
    }
    let at = usize::from(u16::from_be_bytes([*high, *low])) % file.len();
    file[at] ^= change;
    check_file(&file, base);

    let harmed = (*change != 0).then_some(base.offset as usize + at);
    let (lost, whole): (Vec<_>, Vec<_>) =
        written.into_iter().partition(|(place, ..)| harmed.is_some_and(|at| range(*place).contains(&at)));
    let vouched = whole.iter().map(|(_, _, durable, _)| *durable).max().unwrap_or(0);
    let torn_at = lost.first().map(|(place, ..)| range(*place).start).filter(|start| *start >= vouched);
    let mut kept = Vec::from_iter(whole.iter().filter(|(place, ..)| torn_at.is_none_or(|at| range(*place).start < at)));
    while kept.pop_if(|(.., last)| !last).is_some() {}

    let scan = frames::scan(&file, base, false);
    let found = Vec::from_iter(scan.frames.iter().map(|frame| (frame.place, frame.payload)));
    assert_eq!(found, Vec::from_iter(kept.iter().map(|(place, payload, ..)| (*place, *payload))));
    assert_eq!(scan.damage, Vec::from_iter(lost.iter().filter(|_| torn_at.is_none()).map(|(place, ..)| range(*place))));
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    check_record(bytes);
    check_file(bytes, Position::first_in(1));
    check_plan(bytes);
});
