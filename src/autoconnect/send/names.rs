//! The names that files get at a partner. No I/O.

use crate::batch::BatchNumber;

/// Each may cost a question, and a server that shortens names has them all.
const MAX_COPIES: usize = 1000;

/// The longest name that most file systems take, in bytes.
const MAX_NAME: usize = 255;

/// A batch's name as a file name that cannot lead out of the directory, hide, or pass for an option.
pub fn file_name(name: &str) -> String {
    let name = name.trim_end().replace(['/', '\\'], "_");
    name.strip_prefix(['.', '~', '-', ' ']).map_or(name.clone(), |rest| format!("_{rest}"))
}

/// A name that the server can take stays one, whatever we add.
fn with_ending(path: &str, ending: &str) -> String {
    let name = path.rsplit('/').next().unwrap_or(path).len();
    let excess = if name > MAX_NAME { 0 } else { (name + ending.len()).saturating_sub(MAX_NAME) };
    format!("{}{ending}", &path[..path.floor_char_boundary(path.len() - excess)])
}

/// The wanted name, and then those that serve if it is taken.
pub fn candidates(wanted: &str, number: BatchNumber) -> impl Iterator<Item = String> {
    let own = format!(".#{number}");
    let own = if wanted.ends_with(&own) { String::new() } else { own };
    let numbered = (!own.is_empty()).then(|| with_ending(wanted, &own));
    let copies = (2..MAX_COPIES).map(move |copy| with_ending(wanted, &format!("{own}.{copy}")));
    [wanted.to_owned()].into_iter().chain(numbered).chain(copies)
}

pub fn temporary(name: &str, number: Option<BatchNumber>, suffix: &str) -> String {
    with_ending(name, &format!("{}{suffix}", number.map(|number| format!(".{number}")).unwrap_or_default()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_of_255_bytes_is_tried_whole_and_stays_in_bounds_with_any_ending() {
        let (name, number) = ("é".repeat(127) + "x", BatchNumber::FIRST);
        let tried = Vec::from_iter(candidates(&name, number).take(3).chain([temporary(&name, Some(number), ".part")]));
        assert_eq!(tried[0], name);
        for (name, ending) in tried[1..].iter().zip([".#0000001", ".#0000001.2", ".0000001.part"]) {
            assert!(name.ends_with(ending) && (254..=255).contains(&name.len()), "{name}");
        }
    }

    #[test]
    fn a_name_has_its_number_only_once() {
        let tried = Vec::from_iter(candidates("a.#0000001", BatchNumber::FIRST).take(2));
        assert_eq!(tried, ["a.#0000001", "a.#0000001.2"]);
    }
}
