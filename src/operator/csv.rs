//! The activity log as comma-separated values.

use crate::{message::printable, repository::Activity};
use serde_json::{Value, json};

/// Members of a record, and then of its `counts`. Columns are only ever added, at the end.
pub const COLUMNS: &str = "time,type,failure,function,started,list,who,address,mailbox,batch_id,number,bytes,crc32,\
    possible_repeat,text,sent,send_failures,collected,collect_failures,bytes_sent,bytes_collected,\
    possible_repeats,failed_calls,name,held_in_doubt";

/// A spreadsheet would run a partner's text that begins as a formula does, so that gets a `'` in front.
pub fn line(record: &Activity) -> String {
    let record = json!(record);
    let cell = |name| match record.get(name).or(record["counts"].get(name)) {
        Some(Value::String(text)) => {
            let guard = if text.trim_start().starts_with(['=', '+', '-', '@']) { "'" } else { "" };
            let cell = format!("{guard}{}", printable(text));
            if cell.contains([',', ';', '"']) { format!("\"{}\"", cell.replace('"', "\"\"")) } else { cell }
        }
        other => other.map(ToString::to_string).unwrap_or_default(),
    };
    Vec::from_iter(COLUMNS.split(',').map(cell)).join(",")
}

#[cfg(test)]
#[test]
fn a_partners_text_stays_text_in_csv() {
    use crate::repository::{Counts, Kind};
    let record = Activity::new(jiff::Timestamp::UNIX_EPOCH, Kind::RcDetail).saying("a,\"b\"\nc");
    let record =
        Activity { batch_id: "=SUM(A1)".parse().ok(), counts: Some(Counts { sent: 2, ..Counts::default() }), ..record };
    assert_eq!(line(&record), "1970-01-01T00:00:00Z,RCDETAIL,0,,,,,,,'=SUM(A1),,,,,\"a,\"\"b\"\"?c\",2,0,0,0,0,0,,,,");
}
