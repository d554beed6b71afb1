//! The particular kinds of value that keywords take.

use super::{
    Listen, NameLength, Network, PasswordCase, PerNode, Policy, Ports, Secret, Separation, Verify,
    diagnostic::MASK,
    syntax::{Choice, Custom, Number, Shape, Syntax, Text, Words, digits, elements},
};
use crate::batch::{BatchId, Content, DirForm, FlagFilter, MailboxId, Name, Scan, Shorten};
use jiff::{
    civil::{Date, Time, Weekday},
    tz::TimeZone,
};
use serde_json::{Value as Json, json};
use std::{
    net::{IpAddr, Ipv4Addr},
    ops::RangeInclusive,
    str::FromStr,
};

pub const YES_NO: Choice<bool> = Choice(&[("YES", true), ("NO", false), ("Y", true), ("N", false)]);
pub const POLICY: Choice<Policy> =
    Choice(&[("OPTIONAL", Policy::Optional), ("REQUIRED", Policy::Required), ("DISALLOWED", Policy::Disallowed)]);
pub const SEPARATION: Choice<Separation> =
    Choice(&[("NONE", Separation::None), ("OPT3", Separation::Opt3), ("OPT4", Separation::Opt4)]);
pub const SCANNING: Choice<Scan> =
    Choice(&[("NO", Scan::No), ("YES", Scan::Yes), ("ALL", Scan::All), ("N", Scan::No), ("Y", Scan::Yes)]);
pub const NAME_LENGTH: Choice<NameLength> =
    Choice(&[("SHORT", NameLength::Short), ("LONG", NameLength::Long), ("LONG64", NameLength::Long64)]);
pub const LETTER_CASE: Choice<PasswordCase> =
    Choice(&[("UPPER", PasswordCase::Upper), ("MIXED", PasswordCase::Mixed), ("BOTH", PasswordCase::Both)]);
pub const VERIFY: Choice<Verify> = Choice(&[("SIZE", Verify::Size), ("READ", Verify::Read), ("NO", Verify::No)]);
pub const CONTENT: Choice<Content> = Choice(&[("A", Content::Ascii), ("E", Content::Ebcdic), ("I", Content::Binary)]);
pub const BID_WIDTH: Choice<usize> = Choice(&[("BID24", 24), ("BID64", 64)]);
pub const SHORTEN_OR_REPLACE: Choice<Shorten> = Choice(&[
    ("FIRST24", Shorten::First(24)),
    ("LAST24", Shorten::Last(24)),
    ("FIRST64", Shorten::First(64)),
    ("LAST64", Shorten::Last(64)),
    ("BID24", Shorten::Replace(24)),
    ("BID64", Shorten::Replace(64)),
    ("BID", Shorten::Replace(24)),
]);
pub const SHORTEN: Choice<Shorten> = Choice(SHORTEN_OR_REPLACE.0.split_at(4).0);
pub const WEEKDAY: Choice<Weekday> = Choice(&[
    ("SUN", Weekday::Sunday),
    ("MON", Weekday::Monday),
    ("TUE", Weekday::Tuesday),
    ("WED", Weekday::Wednesday),
    ("THU", Weekday::Thursday),
    ("FRI", Weekday::Friday),
    ("SAT", Weekday::Saturday),
]);
pub const SECURITY_LEVEL: Words = Words(&["LOGON", "BATCH", "ALL", "WARN", "OFF"]);

pub const NO_VALUE: Custom<()> = Custom::new("no value", |_| Some(()), |()| Json::Bool(true)).shaped(Shape::Bare);
pub const GROUP: Custom<()> = Custom::new("(KEYWORD=value, ...)", |_| None, |()| Json::Null).shaped(Shape::Group);
pub const CONTINUED: Custom<String> =
    Custom::new("text, continued by repeating the keyword", |text| Text(1024).parse(text), Json::String)
        .shaped(Shape::Continued);
/// The name of a z/OS object, which nothing here opens.
pub const MEMBER: Custom<String> =
    Custom::new("a name of 1 to 8 characters", |text| Text(8).parse(&text.to_ascii_uppercase()), Json::String);

pub const SHORT_NAME: Custom<Name> = Custom::new(
    "a name of 1 to 8 letters, digits or @ # $ _ - .",
    |text| text.parse().ok().filter(|name: &Name| !name.is_anonymous()),
    shown,
);
pub const MAILBOX: Custom<MailboxId> = Custom::new("a mailbox ID of 1 to 8 characters", parsed, shown);
pub const BATCH_ID: Custom<BatchId> = Custom::new("a batch ID of 1 to 64 characters", parsed, shown);
pub const FILTER: Custom<FlagFilter> =
    Custom::new("OFF, or flags from IACDRTEMUNXBFSZ012389e, each perhaps after a !", parsed, shown);
pub const LISTING: Custom<DirForm> = Custom::new(
    "MBOX_ZOS, MBOX_CLIENT, BROWSER or UNIX (each also with 64 at the end), MBOX_EXT1_CLIENT64, \
     or $ and letters from MBINSDFXYKORV",
    parsed,
    shown,
)
.suggesting(&[
    "BROWSER",
    "BROWSER64",
    "MBOX_CLIENT",
    "MBOX_CLIENT64",
    "MBOX_EXT1_CLIENT64",
    "MBOX_ZOS",
    "MBOX_ZOS64",
    "UNIX",
    "UNIX64",
]);
pub const NODE_ADDRESS: Custom<PerNode<Ipv4Addr>> =
    Custom::new("an IPv4 address, env:NAME or file:PATH", |text| PerNode::new(text, parsed), written);
pub const NODE_PORTS: Custom<PerNode<Vec<RangeInclusive<u16>>>> =
    Custom::new("up to five ranges as low-high, env:NAME or file:PATH", |text| PerNode::new(text, ranges), written)
        .shaped(Shape::Phrase);
pub const NETWORK: Custom<Network> =
    Custom::new("an IP address, or a range's first address and its prefix length (10.1.0.0/16)", parsed, shown);
pub const HOST: Custom<String> = Custom::new("a host name or an IP address", host, Json::String);
pub const FOLDER: Custom<String> =
    Custom::new("one folder name of letters, digits or @ # $ _ - . with no leading dot", file_name, Json::String);
pub const SITE_FILE: Custom<String> =
    Custom::new("a file name of letters, digits or @ # $ _ - . with no leading dot", site_file, Json::String);
pub const SUFFIX: Custom<String> = Custom::new(
    "1 to 32 characters with no slash",
    |text| Text(32).parse(text).filter(|suffix| !suffix.contains(['/', '\\'])),
    Json::String,
);
pub const SIZE: Custom<u64> =
    Custom::new("a size of at least 1K, in bytes or with K, M, G or T (64K, 500M, 10G)", size, Json::from);
pub const TIME_OF_DAY: Custom<Time> =
    Custom::new("a time from 00:00 to 23:59", time, |time| format!("{:02}:{:02}", time.hour(), time.minute()).into());
pub const MONTH_DAY: Custom<(i8, i8)> =
    Custom::new("a date as mm/dd", month_day, |(month, day)| format!("{month:02}/{day:02}").into());
pub const ZONE: Custom<TimeZone> = Custom::new(
    "an IANA time zone, such as America/Chicago",
    |text| TimeZone::get(text).ok().filter(|zone| !zone.is_unknown()),
    |zone| zone.iana_name().into(),
);
pub const SECRET: Custom<Secret> = Custom::new("a password, env:NAME or file:PATH", secret, |_| MASK.into());
pub const LISTEN: Custom<Listen> =
    Custom::new("port or 'address',port", listen, |listen| json!({ "ADDRESS": listen.host, "PORT": listen.port }))
        .shaped(Shape::Phrase);
pub const PORT_RANGES: Custom<Ports> =
    Custom::new("up to five ranges as low-high", port_ranges, ports_json).shaped(Shape::Phrase);
pub const SERVER_PORTS: Custom<Ports> = Custom::new(
    "L-1, or up to five ranges as low-high",
    |text| if text.eq_ignore_ascii_case("L-1") { Some(Ports::BelowListener) } else { port_ranges(text) },
    ports_json,
)
.shaped(Shape::Phrase);
pub const CLIENT_PORTS: Custom<Ports> = Custom::new(
    "U, or up to five ranges as low-high",
    |text| if text.eq_ignore_ascii_case("U") { Some(Ports::OfControl) } else { port_ranges(text) },
    ports_json,
)
.shaped(Shape::Phrase);

pub enum ClientName {
    Exact(Name),
    /// What comes before the `*`, in upper case.
    Generic(String),
}

pub const CLIENT_NAME: Custom<ClientName> = Custom::new(
    "a name of 1 to 8 letters, digits or @ # $ _ - . or ANONYMOUS, or up to 7 of them and a *",
    client_name,
    |name| match name {
        ClientName::Exact(name) => shown(name),
        ClientName::Generic(prefix) => format!("{prefix}*").into(),
    },
);

fn parsed<T: FromStr>(text: &str) -> Option<T> {
    text.parse().ok()
}

fn shown<T: ToString>(value: T) -> Json {
    value.to_string().into()
}

fn written<T>(value: PerNode<T>) -> Json {
    value.written().into()
}

fn client_name(text: &str) -> Option<ClientName> {
    let Some(prefix) = text.strip_suffix('*') else { return parsed(text).map(ClientName::Exact) };
    let valid = prefix.is_empty() || (prefix.len() <= 7 && parsed::<Name>(prefix).is_some());
    valid.then(|| ClientName::Generic(prefix.to_ascii_uppercase()))
}

/// Safe to join to a path: no separator, and never `.` or `..`.
fn file_name(text: &str) -> Option<String> {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"@#$_-.".contains(&byte);
    Text(64).parse(text).filter(|name| name.bytes().all(allowed) && !name.starts_with('.'))
}

pub fn site_file(text: &str) -> Option<String> {
    file_name(&text.to_ascii_uppercase())
}

fn host(text: &str) -> Option<String> {
    let bare = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
    if bare.parse::<IpAddr>().is_ok() {
        return Some(bare.into());
    }
    let label = |label: &str| {
        !label.is_empty() && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    // Only digits and dots is a mistyped address, which a resolver might read as another.
    let named = text.contains(|c: char| c.is_ascii_alphabetic());
    Text(253).parse(text).filter(|_| named && text.strip_suffix('.').unwrap_or(text).split('.').all(label))
}

fn listen(text: &str) -> Option<Listen> {
    match elements(text).collect::<Vec<_>>()[..] {
        [port] => Some(Listen { host: None, port: digits(port)? }),
        [address, port] => Some(Listen { host: Some(host(address)?), port: digits(port)? }),
        _ => None,
    }
}

fn port_ranges(text: &str) -> Option<Ports> {
    ranges(text).map(Ports::Ranges)
}

fn ranges(text: &str) -> Option<Vec<RangeInclusive<u16>>> {
    let range = |text: &str| {
        let (low, high) = text.split_once('-').unwrap_or((text, text));
        let low = Number(1, u16::MAX).parse(low)?;
        Some(low..=Number(low, u16::MAX).parse(high)?)
    };
    let ranges: Vec<_> = elements(text).map(range).collect::<Option<_>>()?;
    (1..=5).contains(&ranges.len()).then_some(ranges)
}

fn ports_json(ports: Ports) -> Json {
    match ports {
        Ports::Any => Json::Null,
        Ports::BelowListener => json!(["L-1"]),
        Ports::OfControl => json!(["U"]),
        Ports::Ranges(ranges) => ranges.iter().map(|range| format!("{}-{}", range.start(), range.end())).collect(),
    }
}

fn size(text: &str) -> Option<u64> {
    let text = text.to_ascii_uppercase();
    let units = [('K', 1 << 10), ('M', 1 << 20), ('G', 1 << 30), ('T', 1 << 40)];
    let scaled = units.into_iter().find_map(|(letter, unit)| Some((text.strip_suffix(letter)?, unit)));
    let (number, unit) = scaled.unwrap_or((&text, 1));
    // The upper bound leaves room to take a percentage without overflow.
    digits::<u64>(number)?.checked_mul(unit).filter(|bytes| (1 << 10..=1 << 53).contains(bytes))
}

fn time(text: &str) -> Option<Time> {
    let (hour, minute) = text.split_once(':').filter(|(hour, minute)| hour.len() <= 2 && minute.len() == 2)?;
    Time::new(digits(hour)?, digits(minute)?, 0, 0).ok()
}

fn month_day(text: &str) -> Option<(i8, i8)> {
    const LEAP_YEAR: i16 = 2000;
    let (month, day) = text.split_once('/')?;
    let (month, day) = (digits(month)?, digits(day)?);
    Date::new(LEAP_YEAR, month, day).ok().map(|_| (month, day))
}

pub fn secret(text: &str) -> Option<Secret> {
    let text = Text(1024).parse(text)?;
    match text.split_once(':') {
        Some((scheme, name)) if scheme.eq_ignore_ascii_case("env") => {
            (!name.is_empty() && !name.contains('=')).then(|| Secret::Env(name.into()))
        }
        Some((scheme, path)) if scheme.eq_ignore_ascii_case("file") => {
            (!path.is_empty()).then(|| Secret::File(path.into()))
        }
        _ => Some(Secret::Literal(text)),
    }
}
