//! File names, batch IDs, patterns and flags: what is shown reads back as itself, and wildcards agree with a plain
//! matcher. The first line is the selector, and the rest is a name to try it on.
#![no_main]

use restante_fuzz::batch::*;
use std::{
    fmt::{Debug, Display},
    str::FromStr,
};

fn reads_back<T: FromStr<Err: Debug> + Display + Debug + PartialEq>(text: &str) {
    if let Ok(value) = text.parse::<T>() {
        assert_eq!(value.to_string().parse::<T>().unwrap(), value);
    }
}

fn in_set(set: &[char], c: char) -> bool {
    match set {
        [low, '-', high, rest @ ..] => (*low..=*high).contains(&c) || in_set(rest, c),
        [one, rest @ ..] => *one == c || in_set(rest, c),
        [] => false,
    }
}

/// Follows every place in `name` that the pattern so far can reach.
fn plainly_matches(mut pattern: &[char], name: &[char]) -> bool {
    let mut places = vec![0];
    while let (Some(first), Some(&earliest)) = (pattern.first(), places.first()) {
        let close = (2..pattern.len()).find(|at| *first == '[' && pattern[*at] == ']');
        let (element, rest) = pattern.split_at(close.unwrap_or(0) + 1);
        let admits = |c: char| match element {
            ['[', '!' | '^', set @ .., ']'] => !in_set(set, c),
            ['[', set @ .., ']'] => in_set(set, c),
            _ => *first == '?' || *first == c,
        };
        places = match first {
            '*' => (earliest..=name.len()).collect(),
            _ => places.iter().filter(|at| name.get(**at).is_some_and(|c| admits(*c))).map(|at| at + 1).collect(),
        };
        pattern = rest;
    }
    places.contains(&name.len())
}

/// A batch that was stored under `name` is found by the name that a listing gives it.
fn check_stored(name: &str) {
    let id = BatchId::from_file_name(name, Shorten::First(BatchId::MAX), &BatchId::none());
    for listed in [format!("{id}.#0000023"), format!("'{id}.#0000023'"), format!("/BOX/{id}.#0000023")] {
        let pattern = listed.parse::<Target>().unwrap().pattern().unwrap();
        assert_eq!(pattern, BidPattern::Number(BatchNumber::new(23).unwrap()), "{listed}");
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let text = decode_name(bytes);
    let (text, name) = text.split_once('\n').unwrap_or((&text, ""));
    reads_back::<MailboxId>(text);
    reads_back::<Name>(text);
    reads_back::<BatchId>(text);
    reads_back::<BatchNumber>(text);
    reads_back::<VbqId>(text);
    reads_back::<VlfId>(text);
    reads_back::<MailboxPattern>(text);
    reads_back::<FlagFilter>(text);
    reads_back::<DirForm>(text);
    if let Ok(Status(flags)) = text.parse() {
        assert_ne!(flags, Flags::NONE);
    }
    if let Ok(Numbers(low, high)) = text.parse() {
        assert!(low <= high);
    }
    if let Ok(GivenBid(BidPattern::Any)) = text.parse() {
        assert!(text.contains('*'));
    }
    for target in [text.parse(), Target::for_listing(text)].into_iter().flatten() {
        if let Ok(BidPattern::Exact(exact)) = target.pattern() {
            assert!(!exact.is_empty() && !exact.contains(char::is_control));
        }
        if let Ok(Some(name)) = target.file_name() {
            check_stored(&name);
        }
    }
    let (pattern, letters) = (Vec::from_iter(text.chars().take(128)), Vec::from_iter(name.chars().take(128)));
    let matches = wildcard_matches(&String::from_iter(&pattern), &String::from_iter(&letters));
    assert_eq!(matches, plainly_matches(&pattern, &letters));
});
