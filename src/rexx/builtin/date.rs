//! DATE, and its conversions between formats.

use super::{Answer, Arguments, answer};
use crate::rexx::{error::Fault, machine::Machine};
use jiff::{SignedDuration, civil::Date};

const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];
/// Day 0 was a Monday.
const WEEKDAYS: [&str; 7] = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];
const DAY_ZERO: Date = Date::constant(1, 1, 1);
const DAY_SECONDS: i64 = 86_400;

pub fn date(machine: &mut Machine, arguments: &Arguments) -> Answer {
    let today = machine.now().0.date();
    let (output, input) = (arguments.option(0, "BCDEJMNOSUW")?, arguments.option(2, "BCDEJNOSU")?);
    let (output, input) = (output.unwrap_or(b'N'), input.unwrap_or(b'N'));
    let (output_separator, input_separator) = (separator(arguments, 3, output)?, separator(arguments, 4, input)?);
    let must_be = format!("a date in format {}", char::from(input));
    let date = match arguments.read(1, &must_be, |text| read(text, input, &input_separator, today))? {
        Some(date) => date,
        None if arguments.get(2).or(arguments.get(4)).is_some() => return arguments.refuse(1, "given"),
        None => today,
    };
    answer(write(date, output, &output_separator))
}

fn separator(arguments: &Arguments, at: usize, format: u8) -> Result<String, Fault> {
    let usual = match format {
        b'E' | b'O' | b'U' => "/",
        b'N' => " ",
        b'S' => "",
        _ if arguments.get(at).is_some() => return arguments.refuse(at, "left out for this format"),
        _ => "",
    };
    let given = arguments.read(at, "empty, or one character that is no letter or digit", |text| match text {
        [] => Some(String::new()),
        [byte] if byte.is_ascii() && !byte.is_ascii_alphanumeric() => Some(char::from(*byte).into()),
        _ => None,
    })?;
    Ok(given.unwrap_or_else(|| usual.into()))
}

fn base_day(date: Date) -> i64 {
    date.duration_since(DAY_ZERO).as_secs() / DAY_SECONDS
}

fn from_base_day(day: i64) -> Option<Date> {
    DAY_ZERO.checked_add(SignedDuration::from_secs(day.checked_mul(DAY_SECONDS)?)).ok()
}

/// The base day before the first day of `year`, which may be year 0.
fn eve_of(year: i16) -> i64 {
    Date::new(year, 1, 1).map_or(0, base_day) - 1
}

fn write(date: Date, format: u8, separator: &str) -> String {
    let (year, month, day) = (date.year(), date.month(), date.day());
    let (short_year, month_name) = (year % 100, MONTHS[month as usize - 1]);
    match format {
        b'B' => base_day(date).to_string(),
        b'C' => (base_day(date) - eve_of(year - short_year)).to_string(),
        b'D' => date.day_of_year().to_string(),
        b'E' => format!("{day:02}{separator}{month:02}{separator}{short_year:02}"),
        b'J' => format!("{short_year:02}{:03}", date.day_of_year()),
        b'M' => month_name.into(),
        b'O' => format!("{short_year:02}{separator}{month:02}{separator}{day:02}"),
        b'S' => format!("{year:04}{separator}{month:02}{separator}{day:02}"),
        b'U' => format!("{month:02}{separator}{day:02}{separator}{short_year:02}"),
        b'W' => WEEKDAYS[base_day(date).rem_euclid(7) as usize].into(),
        _ => format!("{day}{separator}{}{separator}{year:04}", &month_name[..3]),
    }
}

/// Reads loosely, and then accepts only a date that is written the same way again.
fn read(text: &[u8], format: u8, separator: &str, today: Date) -> Option<Date> {
    let text = str::from_utf8(text).ok()?;
    let bare = text.replace(|character: char| !character.is_ascii_alphanumeric(), "");
    let field = |start: usize, length: usize| bare.get(start..start + length)?.parse::<i16>().ok();
    // A year of two digits is from 50 years back to 49 ahead.
    let year = |start| Some(today.year() - 50 + (field(start, 2)? - (today.year() - 50)).rem_euclid(100));
    let civil = |year, month: i16, day: i16| Date::new(year, month as i8, day as i8).ok();
    let day_after = |eve: i64| from_base_day(eve.checked_add(bare.parse().ok()?)?);
    let date = match format {
        b'B' => day_after(0),
        b'C' => day_after(eve_of(today.year() - today.year() % 100)),
        b'D' => day_after(eve_of(today.year())),
        b'E' => civil(year(4)?, field(2, 2)?, field(0, 2)?),
        b'J' => from_base_day(eve_of(year(0)?) + i64::from(field(2, 3)?)),
        b'O' => civil(year(0)?, field(2, 2)?, field(4, 2)?),
        b'S' => civil(field(0, 4)?, field(4, 2)?, field(6, 2)?),
        b'U' => civil(year(4)?, field(0, 2)?, field(2, 2)?),
        _ => {
            let at = bare.len().checked_sub(7).filter(|&digits| digits <= 2)?;
            let month = MONTHS.iter().position(|name| name[..3].eq_ignore_ascii_case(&bare[at..at + 3]))?;
            civil(field(at + 3, 4)?, month as i16 + 1, field(0, at)?)
        }
    }?;
    let same = |written: String| written.trim_start_matches('0').eq_ignore_ascii_case(text.trim_start_matches('0'));
    (date.year() >= 1 && same(write(date, format, separator))).then_some(date)
}
