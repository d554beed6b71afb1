//! Reading the lines of NLST, MLSD and LIST. No I/O.

use crate::transport::{Entry, Kind, Metadata, join, split};

/// A listed name as an entry of `folder`. Some servers put the folder in front of each name.
pub fn entry(folder: &str, listed: &str, kind: Kind, metadata: Metadata) -> Option<Entry> {
    let (listed, kind) = listed.strip_suffix('/').map_or((listed, kind), |bare| (bare, Kind::Folder));
    let (above, last) = split(listed);
    let is_here = above.starts_with('/') || above == "." || above == folder.trim_end_matches('/');
    let path = if above.is_empty() { join(folder, listed) } else { listed.into() };
    let name = if is_here { last } else { listed };
    (!matches!(last, "" | "." | "..")).then(|| Entry { name: name.into(), path, kind, metadata })
}

/// What one line says.
#[derive(Debug, PartialEq)]
pub enum Line<'a> {
    Entry(&'a str, Kind, Metadata),
    /// A total, or the folder itself.
    Nothing,
    Unreadable,
}

/// `type=file;size=7;modify=20260105120000; name`
pub fn machine_line(line: &str) -> Line<'_> {
    let Some((facts, name)) = line.split_once(' ').filter(|(facts, _)| facts.is_empty() || facts.contains('=')) else {
        return Line::Unreadable;
    };
    let fact = |wanted: &str| {
        let mut pairs = facts.split(';').filter_map(|fact| fact.split_once('='));
        pairs.find(|(key, _)| key.eq_ignore_ascii_case(wanted)).map(|(_, value)| value)
    };
    let metadata =
        Metadata { size: fact("size").and_then(|size| size.parse().ok()), modified: fact("modify").map(Into::into) };
    match fact("type").unwrap_or("file").to_ascii_lowercase().as_str() {
        "cdir" | "pdir" => Line::Nothing,
        "dir" => Line::Entry(name, Kind::Folder, Metadata::default()),
        "file" => Line::Entry(name, Kind::File, metadata),
        // A link's size is not its file's.
        _ => Line::Entry(name, Kind::File, Metadata::default()),
    }
}

/// A line of LIST, in the manner of `ls -l` or of Windows. Its time is too coarse to be of use.
pub fn long_line(line: &str) -> Line<'_> {
    // Each word, with the rest of the line behind it.
    let words = Vec::from_iter(
        std::iter::successors(Some(("", line)), |(_, rest)| rest.trim_start().split_once(' ')).skip(1).take(10),
    );
    let sized = |size: &str| Metadata { size: size.replace(',', "").parse().ok(), modified: None };
    let is_number = |word: &str| !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_digit());
    let is_time = |word: &str| word.contains(':') && word.starts_with(|first: char| first.is_ascii_digit());
    match words[..] {
        [("total", _)] => Line::Nothing,
        [(date, _), (time, _), ref rest @ ..] if date.starts_with(|c: char| c.is_ascii_digit()) && is_time(time) => {
            match rest.iter().find(|(word, _)| !["AM", "PM"].contains(word)) {
                Some(("<DIR>", name)) => Line::Entry(name.trim_start(), Kind::Folder, Metadata::default()),
                Some((size, name)) if sized(size).size.is_some() => Line::Entry(name, Kind::File, sized(size)),
                _ => Line::Unreadable,
            }
        }
        [(mode, _), ..] if mode.len() >= 10 => {
            let found = (2..words.len()).find_map(|at| match words[at..] {
                [(size, _), (date, _), (time, name), ..] if is_number(size) && date.contains('-') && is_time(time) => {
                    Some((size, name))
                }
                [(size, _), (month, _), (day, _), (time, name), ..]
                    if is_number(size)
                        && !is_number(month)
                        && is_number(day)
                        && day.len() <= 2
                        && (is_time(time) || is_number(time) && time.len() == 4) =>
                {
                    Some((size, name))
                }
                _ => None,
            });
            match (found, mode.as_bytes()[0]) {
                (None, _) => Line::Unreadable,
                (Some((size, name)), b'-') => Line::Entry(name, Kind::File, sized(size)),
                (Some((_, name)), b'l') => {
                    Line::Entry(name.split(" -> ").next().unwrap_or(name), Kind::File, Metadata::default())
                }
                (Some((_, name)), _) => Line::Entry(name, Kind::Folder, Metadata::default()),
            }
        }
        _ => Line::Unreadable,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn file(name: &str, size: u64) -> Line<'_> {
        Line::Entry(name, Kind::File, Metadata { size: Some(size), modified: None })
    }

    #[test]
    fn long_lines_of_several_servers() {
        let folder = |name| Line::Entry(name, Kind::Folder, Metadata::default());
        let cases = [
            ("-rw-r--r--    1 1000     1000           70 Jan 05 12:00 pay  day.txt", file("pay  day.txt", 70)),
            ("-rw-r--r-- 1 ftp 70 Jan  5  2025 12 Feb 3 2024 x", file("12 Feb 3 2024 x", 70)),
            ("-rwxrwxrwx 1 Domain Users group 70 2026-01-05 12:00 a", file("a", 70)),
            ("drwxr-xr-x 2 a b 4096 Jan 05 12:00 done", folder("done")),
            ("lrwxrwxrwx 1 a b 3 Jan 05 12:00 new -> old", Line::Entry("new", Kind::File, Metadata::default())),
            ("01-05-26  12:00PM                1,070 a b.txt", file("a b.txt", 1070)),
            ("01/05/2026  12:00 PM       <DIR>          done", folder("done")),
            ("total 12", Line::Nothing),
            ("WRK001 3390   2026/01/05  1   15  FB      80 27920  PS  PAY.DATA", Line::Unreadable),
            ("", Line::Unreadable),
        ];
        for (line, meaning) in cases {
            assert_eq!(long_line(line), meaning, "{line}");
        }
    }

    #[test]
    fn machine_lines() {
        let timed = Metadata { size: Some(7), modified: Some("20260105120000".into()) };
        assert_eq!(
            machine_line("Type=File;Size=7;Modify=20260105120000; a; b"),
            Line::Entry("a; b", Kind::File, timed)
        );
        assert_eq!(machine_line("type=cdir; /out"), Line::Nothing);
        assert_eq!(machine_line("no facts"), Line::Unreadable);
    }

    #[test]
    fn the_folder_in_front_of_a_name_is_no_part_of_it() {
        let read = |folder, listed| {
            entry(folder, listed, Kind::File, Metadata::default()).map(|entry| format!("{} {}", entry.name, entry.path))
        };
        assert_eq!(read("", "/out/a").unwrap(), "a /out/a");
        assert_eq!(read("out", "out/a").unwrap(), "a out/a");
        assert_eq!(read("out", "a").unwrap(), "a out/a");
        assert_eq!(read("", "sub/a").unwrap(), "sub/a sub/a");
        assert_eq!((read("", ".."), read("", "/out/.")), (None, None));
    }
}
