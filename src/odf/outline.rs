//! Lines to sections and definitions, before any keyword is given its meaning.

use super::{
    diagnostic::{Findings, Position},
    keywords::{OPTIONS, holds_secret, options::FTP_LOGON_REPLY},
    limits::{MAX_ITEMS, MAX_LINE},
    scan::{self, COMMENT, Item, OpenGroup, Scanner, Value, is_blank},
    spelling::nearest,
    syntax::Syntax,
    values::YES_NO,
};
use std::{iter::Zip, ops::RangeFrom, str::Lines};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Section {
    Options,
    Security,
    Connect,
    Calendar,
    Remotes,
    Pools,
    Idver,
    Signon,
    /// Under a header that is not known; it has been reported.
    Unknown,
}

const SECTIONS: [(&str, Section); 8] = [
    ("*OPTIONS", Section::Options),
    ("*SECURITY", Section::Security),
    ("*CONNECT", Section::Connect),
    ("*CALENDAR", Section::Calendar),
    ("*REMOTES", Section::Remotes),
    ("*POOLS", Section::Pools),
    ("*IDVER", Section::Idver),
    ("*SIGNON", Section::Signon),
];

/// The items from one NAME= or LISTNAME= to the next.
pub type Block = Vec<Item>;

#[derive(Default)]
pub struct Outline {
    pub options: Vec<Item>,
    pub greeting: Vec<String>,
    pub remotes: Vec<Block>,
    pub lists: Vec<Block>,
    pub calendars: Vec<Block>,
    pub pools: Vec<Block>,
    pub security: Vec<Item>,
    pub idver: Vec<Item>,
}

struct Reader<'a> {
    lines: Zip<RangeFrom<usize>, Lines<'a>>,
    findings: &'a mut Findings,
    outline: Outline,
    section: Option<Section>,
    /// Whether this section's last block takes further items.
    in_block: bool,
    /// Whether the list being read has a signon line after each remote.
    signs_on: bool,
    group: Option<OpenGroup>,
    items: usize,
}

pub fn read(text: &str, findings: &mut Findings) -> Outline {
    let (lines, outline) = ((1..).zip(text.lines()), Outline::default());
    let mut reader =
        Reader { lines, findings, outline, section: None, in_block: false, signs_on: false, group: None, items: 0 };
    while let Some((number, line)) = reader.lines.next() {
        reader.line(number, line);
        if reader.items > MAX_ITEMS {
            let message = format!("the file has more than {MAX_ITEMS} keywords; the rest is not read");
            reader.findings.error(Position { line: number, column: 1 }, message);
            break;
        }
    }
    scan::abandon(&mut reader.group, reader.findings);
    if reader.section.is_none() {
        reader.findings.error(Position::START, "the file has no *OPTIONS section").suggest("begin it with *OPTIONS");
    }
    reader.outline
}

/// `*WORD`, if the line begins with it. `*WORD=` is a keyword commented out with too few asterisks.
fn header(line: &str) -> Option<String> {
    let rest = line.trim_start_matches(is_blank).strip_prefix('*')?;
    let end = rest.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(rest.len());
    (end > 0 && scan::assignment(rest).is_none()).then(|| format!("*{}", rest[..end].to_ascii_uppercase()))
}

fn section_named(name: &str) -> Option<Section> {
    SECTIONS.iter().find(|(known, _)| *known == name).map(|(_, section)| *section)
}

fn is_header(line: &str) -> bool {
    header(line).is_some_and(|name| section_named(&name).is_some())
}

fn first_keyword(line: &str) -> Option<String> {
    scan::assignment(line.trim_start_matches(is_blank)).map(|(name, _)| name.to_ascii_uppercase())
}

impl Reader<'_> {
    fn line(&mut self, number: usize, line: &str) {
        let text = line.trim_start_matches(is_blank);
        if text.is_empty() || text.starts_with(COMMENT) {
            return;
        }
        self.items += 1;
        let at = Position { line: number, column: line[..line.len() - text.len()].chars().count() + 1 };
        let in_signon = self.section == Some(Section::Signon);
        if in_signon && header(line).is_none_or(|name| name == "*SIGNON" || section_named(&name).is_none()) {
            if first_keyword(line).is_some_and(|name| name == "NAME" || name == "LISTNAME") {
                let message = "this definition is inside *SIGNON, so it is not read";
                self.findings.warning(at, message).suggest("put its section's header before it");
            }
        } else if line.chars().count() > MAX_LINE {
            self.findings.error(at, format!("the line is longer than {MAX_LINE} characters"));
        } else if let Some(name) = header(line) {
            self.header(&name, at);
        } else if text.starts_with('*') {
            self.findings.error(at, "a single * begins a section's name").suggest("begin a comment with **");
        } else if self.section != Some(Section::Unknown) {
            self.keywords(line, at);
        }
    }

    fn header(&mut self, written: &str, at: Position) {
        scan::abandon(&mut self.group, self.findings);
        self.findings.allow_excerpt(Position { column: at.column + written.len(), ..at }, false);
        self.in_block = false;
        let names = SECTIONS.map(|(name, _)| name);
        let Some(name) = nearest(written, names) else {
            let suggestion = format!("the sections are {}; a comment begins with **", names.join(", "));
            self.findings.error(at, format!("{written:.20} is not a section")).suggest(suggestion);
            self.section = self.section.and(Some(Section::Unknown));
            return;
        };
        if name != written {
            self.findings.error(at, format!("{written} is not a section")).suggest(format!("did you mean {name}?"));
        }
        let section = section_named(name);
        if self.section.is_none() && section != Some(Section::Options) {
            self.findings.error(at, "the first section must be *OPTIONS").suggest("begin the file with *OPTIONS");
        }
        if matches!(section, Some(Section::Security | Section::Pools | Section::Idver | Section::Signon)) {
            self.findings.warning(at, format!("{name} has no effect: it serves SNA and BSC, which do not run"));
        }
        self.section = section;
    }

    fn keywords(&mut self, line: &str, at: Position) {
        let in_connect = self.section == Some(Section::Connect);
        let items = Scanner::new(line, at.line, &mut self.group, self.findings).items(in_connect);
        self.items += items.len();
        if self.section.is_none() {
            self.findings.error(at, "this comes before any section").suggest("begin the file with *OPTIONS");
            self.section = Some(Section::Options);
        }
        let names_remote = in_connect && items.first().is_some_and(|item| item.value == Value::Absent);
        // On the mainframe, the rest of a NAME, LISTNAME or TYPE line is free text.
        let (mut remarks_allowed, mut remarked) = (false, false);
        for item in items {
            if remarks_allowed && item.value == Value::Absent {
                if !std::mem::replace(&mut remarked, true) {
                    let message = "the text after a name or TYPE is ignored";
                    self.findings.warning(item.at, message).suggest("begin a comment with **");
                }
                continue;
            }
            remarks_allowed = ["NAME", "LISTNAME", "TYPE"].iter().any(|name| item.assigns(name));
            self.follow(&item);
            self.place(item);
        }
        if names_remote && self.signs_on {
            self.skip_free_line();
        }
    }

    /// Deals with the keywords that make later lines free text.
    fn follow(&mut self, item: &Item) {
        let text = item.text().unwrap_or_default();
        match item.name.as_str() {
            "LISTNAME" => self.signs_on = false,
            "JES" | "POWER" => self.signs_on |= YES_NO.parse(text) == Some(true),
            "GEISMSG" if self.section == Some(Section::Remotes) => self.skip_free_line(),
            name if name == FTP_LOGON_REPLY.declaration.name && self.section == Some(Section::Options) => {
                self.greeting(FTP_LOGON_REPLY.syntax.parse(text).unwrap_or(0), item.value_at);
            }
            _ => {}
        }
    }

    fn skip_free_line(&mut self) {
        let begins_more = |line| is_header(line) || first_keyword(line).is_some_and(|name| name.ends_with("NAME"));
        if self.lines.clone().next().is_some_and(|(_, line)| !begins_more(line)) {
            self.lines.next();
        }
    }

    /// A count that is too high would swallow settings, and show them to every caller.
    fn greeting(&mut self, count: usize, count_at: Position) {
        const RECOUNT: &str = "check the number in FTP_LOGON_REPLY";
        self.outline.greeting.clear();
        for _ in 0..count {
            let Some((number, line)) = self.lines.next() else {
                self.findings.error(count_at, "the file ends inside the greeting").suggest(RECOUNT);
                return;
            };
            let at = Position { line: number, column: 1 };
            if holds_secret(line) {
                self.findings.error(at, "a line of the greeting seems to hold a password").suggest(RECOUNT);
            } else if line.chars().count() > MAX_LINE || line.contains(|c: char| c.is_control() && c != '\t') {
                self.findings.error(at, "a line of the greeting is too long or has a control character");
            } else {
                if is_header(line) || first_keyword(line).is_some_and(|name| OPTIONS.find(&name).is_some()) {
                    let message = "this line looks like a setting, but is taken as part of the greeting";
                    self.findings.warning(at, message).suggest(RECOUNT);
                }
                self.outline.greeting.push(line.into());
            }
        }
    }

    fn place(&mut self, item: Item) {
        let (blocks, opener) = match self.section {
            Some(Section::Remotes) => (&mut self.outline.remotes, "NAME"),
            Some(Section::Connect) => (&mut self.outline.lists, "LISTNAME"),
            Some(Section::Calendar) => (&mut self.outline.calendars, "NAME"),
            Some(Section::Pools) => (&mut self.outline.pools, "NAME"),
            Some(Section::Security) => return self.outline.security.push(item),
            Some(Section::Idver) => return self.outline.idver.push(item),
            _ => return self.outline.options.push(item),
        };
        // A misspelt opener still opens, or every keyword after it would be reported as a repeat.
        let opens = item.assigns(opener) || (item.value == Value::Broken && nearest(&item.name, [opener]).is_some());
        if !opens && !self.in_block {
            let suggestion = format!("begin each definition with {opener}=");
            self.findings.error(item.at, format!("this comes before any {opener}=")).suggest(suggestion);
        }
        match blocks.last_mut() {
            Some(block) if self.in_block && !opens => block.push(item),
            _ => blocks.push(vec![item]),
        }
        self.in_block = true;
    }
}
