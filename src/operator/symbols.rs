//! The symbols of user records and of AUTOSEND.

use super::Listed;
use jiff::ZonedDateTime;

/// What a value brings in is not looked at again. In a command, the batch ID is one quoted word.
pub fn expand(text: &str, batch: &Listed, now: &ZonedDateTime, in_command: bool) -> String {
    let id = if in_command {
        format!("'{}'", batch.batch_id.as_str().replace('\'', "''"))
    } else {
        batch.batch_id.to_string()
    };
    let symbols = [
        ("IDFIELD", batch.mailbox.to_string()),
        ("BATCH#", batch.number.to_string()),
        ("BID", id),
        ("DATE", now.strftime("%Y%j").to_string()),
        ("TIME", now.strftime("%H%M%S").to_string()),
    ];
    let text = if in_command { text.replace("'&BID'", "&BID") } else { text.into() };
    let mut parts = text.split('&');
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |all, part| {
        let known = symbols.iter().find_map(|(name, value)| Some(format!("{value}{}", part.strip_prefix(name)?)));
        all + &known.unwrap_or_else(|| format!("&{part}"))
    })
}
