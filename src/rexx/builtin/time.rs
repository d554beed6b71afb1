//! TIME, its conversions between formats, and the elapsed-time clock.

use super::{Answer, Arguments, answer};
use crate::rexx::machine::Machine;
use jiff::civil::Time;

pub fn time(machine: &mut Machine, arguments: &Arguments) -> Answer {
    let (now, reading) = machine.now();
    let (output, input) = (arguments.option(0, "CEHLMNRS")?.unwrap_or(b'N'), arguments.option(2, "CHLMNS")?);
    let format = input.unwrap_or(b'N');
    let given = arguments.read(1, &format!("a time in format {}", char::from(format)), |text| read(text, format))?;
    match (output, given) {
        (_, None) if input.is_some() => arguments.refuse(1, "given"),
        (b'E' | b'R', Some(_)) => arguments.refuse(1, "left out for elapsed time"),
        (b'E' | b'R', None) => {
            let started = machine.routine.started;
            if output == b'R' || started.is_none() {
                machine.routine.started = Some(reading);
            }
            let Some(elapsed) = started.map(|started| reading.saturating_sub(started)) else { return answer(0) };
            answer(format!("{}.{:06}", elapsed.as_secs(), elapsed.subsec_micros()))
        }
        _ => answer(write(given.unwrap_or(now.time()), output)),
    }
}

fn write(time: Time, format: u8) -> String {
    let [hour, minute, second] = [time.hour(), time.minute(), time.second()].map(i32::from);
    match format {
        b'C' => format!("{}:{minute:02}{}", (hour + 11) % 12 + 1, if hour < 12 { "am" } else { "pm" }),
        b'H' => hour.to_string(),
        b'L' => format!("{hour:02}:{minute:02}:{second:02}.{:06}", time.subsec_nanosecond() / 1000),
        b'M' => (hour * 60 + minute).to_string(),
        b'S' => ((hour * 60 + minute) * 60 + second).to_string(),
        _ => format!("{hour:02}:{minute:02}:{second:02}"),
    }
}

/// Reads loosely, and then accepts only a time that is written the same way again.
fn read(text: &[u8], format: u8) -> Option<Time> {
    let text = str::from_utf8(text).ok()?.to_ascii_lowercase();
    let mut fields = text.trim_end_matches(['a', 'p', 'm']).split([':', '.']);
    let mut field = || fields.next()?.parse::<u32>().ok().map(i64::from);
    let seconds = match format {
        b'C' => (field()? % 12 + if text.ends_with("pm") { 12 } else { 0 }) * 3600 + field()? * 60,
        b'H' => field()? * 3600,
        b'M' => field()? * 60,
        b'S' => field()?,
        _ => field()? * 3600 + field()? * 60 + field()?,
    };
    let nanoseconds = if format == b'L' { i32::try_from(field()? * 1000).ok()? } else { 0 };
    let hour = i8::try_from(seconds / 3600).ok()?;
    let time = Time::new(hour, (seconds / 60 % 60) as i8, (seconds % 60) as i8, nanoseconds).ok()?;
    (write(time, format).trim_start_matches('0') == text.trim_start_matches('0')).then_some(time)
}
