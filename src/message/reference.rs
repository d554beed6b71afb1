//! Makes docs/messages.md from the declarations, and fails if the page is stale.

use super::{Failure, agents, catalogue, cluster, folders, intake, machine, runs, shortages};
use std::{env, fs};

#[test]
fn the_page_matches_the_declarations() {
    let mut fresh = String::from(
        "# Messages and failure codes\n\n\
         <!-- Made from src/message/ by: UPDATE_DOCS=1 cargo test message::reference -->\n\n\
         ## Console messages\n\n\
         A line is the ID, ` - ` and the text. `CMB` IDs are those of Connect:Enterprise, and `RST` IDs are Restante's own.\n\
         The last letter is I for information, W for a warning and E for an error. Scripts should match the ID.\n\n\
         | ID | Text | Meaning |\n|---|---|---|\n",
    );
    let mut all = [
        catalogue::CATALOGUE,
        agents::CATALOGUE,
        cluster::CATALOGUE,
        folders::CATALOGUE,
        intake::CATALOGUE,
        machine::CATALOGUE,
        runs::CATALOGUE,
        shortages::CATALOGUE,
    ]
    .concat();
    all.sort_by_key(|(id, ..)| (&id[..3], id.len(), *id));
    for (id, text, help) in all {
        let without_width = |part: &str| match part.split_once('}') {
            Some((field, rest)) => format!("<{}>{rest}", field.split(':').next().unwrap()),
            None => part.into(),
        };
        fresh += &format!("| {id} | `{}` | {help} |\n", String::from_iter(text.split('{').map(without_width)));
    }
    fresh += "\n## Failure codes\n\nEach record of the [activity log](operating.md#the-activity-log) has one.\n\n| Code | Meaning |\n|---|---|\n";
    fresh.extend(Failure::MEANINGS.iter().map(|(code, meaning)| format!("| {code} | {meaning} |\n")));
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/messages.md");
    if env::var_os("UPDATE_DOCS").is_some() {
        fs::write(path, &fresh).unwrap();
    }
    assert!(
        fs::read_to_string(path).unwrap() == fresh,
        "docs/messages.md is stale: run UPDATE_DOCS=1 cargo test message::reference"
    );
}
