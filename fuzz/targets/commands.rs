//! What a client says: any split gives the same lines, an address survives being written again, and so does what
//! STAT shows of the options that SITE has set.
#![no_main]

use jiff::{Timestamp, tz::TimeZone};
use restante_fuzz::{
    ftp::{
        options::Options,
        wire::{Command, Lines, MAX_LINE, address},
    },
    in_pieces, lines_of, odf,
};
use std::{net::SocketAddr, sync::LazyLock};

static DEFAULTS: LazyLock<Options> =
    LazyLock::new(|| Options::from(&*odf::parse(b"*OPTIONS\n", &|_, _| None).settings.unwrap().client_defaults));

fn site(line: &str) {
    let now = Timestamp::from_second(1_800_000_000).unwrap().to_zoned_datetime(TimeZone::UTC);
    let changed = |line: &str| DEFAULTS.changed_by(line, &DEFAULTS, &now).map(|(options, _)| options);
    match changed(line) {
        Err(word) => assert!(line.contains(&word)),
        Ok(options) => {
            let defaults = Vec::from_iter(DEFAULTS.shown());
            // These show free text as it is, without the quoting that would read it back.
            let is_free = |shown: &str| ["Allocation", "BID=", "ORIGIN="].iter().any(|name| shown.starts_with(name));
            for shown in options.shown().filter(|shown| !defaults.contains(shown) && !is_free(shown)) {
                assert!(changed(&shown).unwrap().shown().any(|again| again == shown), "{shown}");
            }
        }
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let cleared = || Lines::default().after_tls();
    assert_eq!(lines_of(cleared(), &in_pieces(bytes)), lines_of(cleared(), &[bytes]));
    let read = lines_of(Lines::default(), &[bytes]);
    assert_eq!(lines_of(Lines::default(), &in_pieces(bytes)), read);
    for line in read.0 {
        assert!(line.len() <= MAX_LINE && !line.contains(&b'\n'));
        let command = Command::parse(&line);
        let Command { verb, argument } = &command;
        if verb.is_empty() {
            continue;
        }
        assert_eq!(Command::parse(format!("{verb} {argument}").as_bytes()), command);
        if let Some(SocketAddr::V4(port)) = address::parse_six_numbers(argument) {
            assert_eq!(address::parse_six_numbers(&address::six_numbers(*port.ip(), port.port())), Some(port.into()));
        }
        if let Some(port) = address::parse_extended(argument) {
            assert_eq!(address::parse_extended(&address::extended(port)), Some(port));
        }
        if verb == "SITE" {
            site(argument);
        }
    }
});
