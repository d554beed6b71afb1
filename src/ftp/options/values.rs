//! Reading and showing the values of SITE options. A reader gives `None` to refuse a value, and
//! `Some(None)` for an empty one that clears the option.

use super::{Given, Lasting, Options};
use crate::{
    batch::{BatchId, FlagFilter, Flags, Shorten, unquoted},
    odf::{NameLength, Separation},
};
use jiff::{
    Span, ZonedDateTime,
    civil::{Date, Time},
};
use std::{fmt::Display, str::FromStr};

type Choices<T> = &'static [(&'static str, T)];

pub const SEPARATIONS: Choices<Separation> =
    &[("NONE", Separation::None), ("OPT3", Separation::Opt3), ("OPT4", Separation::Opt4)];
pub const LENGTHS: Choices<NameLength> =
    &[("SHORT", NameLength::Short), ("LONG", NameLength::Long), ("LONG64", NameLength::Long64)];
pub const RENAMES: Choices<Shorten> = &[
    ("FIRST24", Shorten::First(24)),
    ("LAST24", Shorten::Last(24)),
    ("BID24", Shorten::Replace(24)),
    ("BID", Shorten::Replace(24)),
    ("FIRST64", Shorten::First(64)),
    ("LAST64", Shorten::Last(64)),
    ("BID64", Shorten::Replace(64)),
];

pub fn put<T>(slot: &mut T, value: Option<T>) -> Option<()> {
    value.map(|value| *slot = value)
}

pub fn choose<T: Copy>(choices: Choices<T>, value: &str) -> Option<T> {
    choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(value)).map(|(_, choice)| *choice)
}

pub fn chosen<T: PartialEq>(choices: Choices<T>, value: &T) -> String {
    choices.iter().find(|(_, choice)| choice == value).map_or("", |(name, _)| name).into()
}

pub fn switch(on: &bool) -> String {
    if *on { "YES" } else { "NO" }.into()
}

pub fn or_zero(number: &Option<impl Display>) -> String {
    number.as_ref().map_or("0".into(), ToString::to_string)
}

pub fn or_blank(text: &Option<String>) -> String {
    text.clone().unwrap_or_default()
}

pub fn number<T: FromStr + PartialOrd>(value: &str, low: T, high: T) -> Option<Option<T>> {
    if value.is_empty() {
        Some(None)
    } else {
        value.parse().ok().filter(|number| (low..=high).contains(number)).map(Some)
    }
}

/// Clients send 0 for an amount that they do not know.
pub fn amount(value: &str) -> Option<Option<u32>> {
    Some(number(value, 0, 16_777_215)?.filter(|amount| *amount > 0))
}

pub fn record_length(value: &str) -> Option<Option<u16>> {
    number(if value.eq_ignore_ascii_case("X") { "" } else { value }, 0, 32760)
}

pub fn record_format(value: &str) -> Option<Option<String>> {
    let format = value.to_ascii_uppercase();
    let shape = format.strip_suffix(['A', 'M']).unwrap_or(&format);
    let known = ["F", "FB", "FS", "FBS", "V", "VB", "VS", "VBS", "U"].contains(&shape);
    (known || value.is_empty()).then(|| known.then_some(format))
}

pub fn batch_id(value: &str) -> Option<BatchId> {
    unquoted(value).unwrap_or(value.into()).parse().ok()
}

pub fn status_flags(value: &str) -> Option<Option<Flags>> {
    let letters = unquoted(value).unwrap_or(value.into()).to_ascii_uppercase();
    letters.chars().all(|c| c.is_ascii_alphanumeric() || c == ' ').then(|| Some(Flags::of(&letters)))
}

pub fn origin(value: &str) -> Option<Option<String>> {
    (value.len() <= 64).then(|| Some(value.to_ascii_uppercase()).filter(|name| !name.is_empty()))
}

pub fn allocation(options: &mut Options, given: Given, unit: &str) -> Option<()> {
    given.value.is_empty().then(|| options.attributes.allocation = Some(unit.into()))
}

pub fn filter(filter: &mut Lasting<FlagFilter>, Given { value, keep, .. }: Given) -> Option<()> {
    let restore = value.eq_ignore_ascii_case("DEFAULT");
    filter.set(if restore { filter.default } else { value.parse().ok()? }, keep || restore);
    Some(())
}

/// A date (`nnn` days ago, `yyddd` or `yyyyddd`), `date:hhmm`, or `hhmm` alone, which is on 1980/001.
/// What is not given, of the day or of the minute, is taken from `rest`.
pub fn moment(Given { value, now, .. }: Given, rest: Time) -> Option<Option<ZonedDateTime>> {
    let (date, time) = match value.split_once(':') {
        _ if value.is_empty() => return Some(None),
        _ if !value.bytes().all(|byte| byte.is_ascii_digit() || byte == b':') => return None,
        Some((date, time)) => (date, Some(time)),
        None if value.len() == 4 => ("1980001", Some(value)),
        None => (value, None),
    };
    let date = match date.len() {
        1..=3 => now.date().checked_sub(Span::new().days(date.parse::<i16>().ok()?)).ok()?,
        5 => Date::strptime("%y %j", format!("{} {}", &date[..2], &date[2..])).ok()?,
        7 => Date::strptime("%Y %j", format!("{} {}", &date[..4], &date[4..])).ok()?,
        _ => return None,
    };
    let time = match time {
        Some(time) if time.len() == 4 => {
            Time::new(time[..2].parse().ok()?, time[2..].parse().ok()?, rest.second(), rest.subsec_nanosecond()).ok()?
        }
        Some(_) => return None,
        None => rest,
    };
    date.to_datetime(time).to_zoned_datetime(now.time_zone().clone()).ok().map(Some)
}

pub fn shown_moment(moment: &Option<ZonedDateTime>, unset: &str) -> String {
    moment.as_ref().map_or(unset.into(), |moment| moment.strftime("%Y%j:%H%M").to_string())
}
