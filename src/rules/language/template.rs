//! Text with symbols in it, such as `D&DATE.&BID(1,8)`.

use crate::odf::{did_you_mean, quoted};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Symbol {
    /// The event's time, in this format.
    Clock(&'static str),
    EventId,
    Rule,
    System,
    Mailbox,
    Number,
    BatchId,
    FileName,
    Bytes,
    Status,
    Remote,
    List,
    RecordType,
    Function,
    FailCode,
    LogText,
    Message,
    /// Counted from 1, which is the message's ID.
    Word(usize),
}

/// Each is also a variable in a program's environment.
pub const SYMBOLS: &[(&str, Symbol)] = &[
    ("DATE", Symbol::Clock("%Y%j")),
    ("DATE08", Symbol::Clock("%Y%m%d")),
    ("TIME", Symbol::Clock("%H%M%S")),
    ("EVENTID", Symbol::EventId),
    ("RULE", Symbol::Rule),
    ("MBXNAME", Symbol::System),
    ("ID", Symbol::Mailbox),
    ("BATCH#", Symbol::Number),
    ("BID", Symbol::BatchId),
    ("FILENAME", Symbol::FileName),
    ("BYTES", Symbol::Bytes),
    ("STATUS", Symbol::Status),
    ("REMOTE", Symbol::Remote),
    ("LISTNAME", Symbol::List),
    ("RECTYPE", Symbol::RecordType),
    ("FUNC", Symbol::Function),
    ("FAILCODE", Symbol::FailCode),
    ("LOGTEXT", Symbol::LogText),
    ("MSG", Symbol::Message),
];

const OTHER_NAMES: &[(&str, Symbol)] = &[
    ("DATE07", Symbol::Clock("%Y%j")),
    ("YEAR", Symbol::Clock("%Y")),
    ("MONTH", Symbol::Clock("%m")),
    ("DAY", Symbol::Clock("%d")),
    ("HHMM", Symbol::Clock("%H%M")),
    ("IDFIELD", Symbol::Mailbox),
    ("BID64", Symbol::BatchId),
    ("RMTNAME", Symbol::Remote),
    ("LISTNAM", Symbol::List),
];

#[derive(Debug, Clone)]
pub struct Field {
    pub name: String,
    pub symbol: Symbol,
    /// How many characters to skip, and to take.
    part: Option<(usize, usize)>,
}

#[derive(Debug, Clone)]
enum Piece {
    Text(String),
    Field(Field),
}

#[derive(Debug, Clone, Default)]
pub struct Template(Vec<Piece>);

/// Why a template could not be filled in, with the symbol's name.
#[derive(Debug, PartialEq)]
pub enum Unfilled {
    NoValue(String),
    Unsafe(String),
}

impl Field {
    fn named(name: String) -> Result<Self, String> {
        let known = || SYMBOLS.iter().chain(OTHER_NAMES);
        let numbered = |prefix| name.strip_prefix(prefix)?.parse::<usize>().ok();
        let (symbol, part) = match (known().find(|(known, _)| *known == name), numbered("BID"), numbered("MSG")) {
            (Some((_, symbol)), ..) => (*symbol, None),
            (_, Some(eighth @ 1..=8), _) => (Symbol::BatchId, Some((8 * (eighth - 1), 8))),
            (_, Some(24), _) => (Symbol::BatchId, Some((0, 24))),
            (.., Some(word @ 1..=32)) => (Symbol::Word(word), None),
            _ => {
                let hint = did_you_mean(&name, known().map(|(name, _)| *name));
                return Err(format!(
                    "&{} is not a symbol; {}",
                    quoted(&name),
                    hint.as_deref().unwrap_or("write && for &")
                ));
            }
        };
        Ok(Self { name, symbol, part })
    }

    fn value(&self, look_up: &dyn Fn(Symbol) -> Option<String>) -> Result<String, Unfilled> {
        let whole = look_up(self.symbol).ok_or_else(|| Unfilled::NoValue(self.name.clone()))?;
        let Some((skip, take)) = self.part else { return Ok(whole) };
        Ok(String::from_iter(whole.chars().skip(skip).take(take)).trim_end().into())
    }

    /// Whether `value` can stand in a command without adding an operand or widening a selection.
    fn is_inert(&self, value: &str, in_quotes: bool) -> bool {
        let names_batch = matches!(self.symbol, Symbol::BatchId | Symbol::FileName);
        let inert = |c: char| match c {
            '\'' | '"' | '*' | '?' | '[' => false,
            '#' => !names_batch,
            _ => in_quotes || c.is_alphanumeric() || "@$_-.:/".contains(c),
        };
        !value.trim().is_empty() && value.chars().all(inert)
    }
}

/// Reads `(position,length)`.
fn part(text: &str) -> Option<((usize, usize), &str)> {
    let (inside, rest) = text.strip_prefix('(')?.split_once(')')?;
    let (position, length) = inside.split_once(',')?;
    Some(((position.trim().parse().ok()?, length.trim().parse().ok()?), rest))
}

impl Template {
    pub fn parse(mut text: &str) -> Result<Self, String> {
        let mut pieces = Vec::new();
        while let Some((before, after)) = text.split_once('&') {
            pieces.push(Piece::Text(before.into()));
            if !after.starts_with(|c: char| c.is_ascii_alphabetic()) {
                pieces.push(Piece::Text("&".into()));
                text = after.strip_prefix('&').unwrap_or(after);
                continue;
            }
            let length = after.find(|c: char| !c.is_ascii_alphanumeric()).unwrap_or(after.len());
            let length = length + usize::from(after.get(..6).is_some_and(|name| name.eq_ignore_ascii_case("BATCH#")));
            let mut field = Field::named(after[..length].to_ascii_uppercase())?;
            text = &after[length..];
            if let Some(((position, length), rest)) = part(text).filter(|_| field.part.is_none()) {
                if position == 0 || length == 0 {
                    return Err(format!("the position and length of &{} count from 1", field.name));
                }
                (field.part, text) = (Some((position - 1, length)), rest);
            }
            pieces.push(Piece::Field(field));
        }
        pieces.push(Piece::Text(text.into()));
        Ok(Self(pieces))
    }

    pub fn fields(&self) -> impl Iterator<Item = &Field> {
        self.0.iter().filter_map(|piece| if let Piece::Field(field) = piece { Some(field) } else { None })
    }

    pub fn fill(&self, look_up: &dyn Fn(Symbol) -> Option<String>) -> Result<String, Unfilled> {
        let filled = |piece: &Piece| match piece {
            Piece::Text(text) => Ok(text.clone()),
            Piece::Field(field) => field.value(look_up),
        };
        self.0.iter().map(filled).collect()
    }

    /// A partner chooses its batch IDs, so a value that would change what the command means is refused.
    pub fn fill_command(&self, look_up: &dyn Fn(Symbol) -> Option<String>) -> Result<String, Unfilled> {
        let (mut line, mut quote) = (String::new(), None);
        for piece in &self.0 {
            match piece {
                Piece::Text(text) => {
                    for c in text.chars().filter(|c| matches!(c, '\'' | '"')) {
                        quote = if quote == Some(c) { None } else { quote.or(Some(c)) };
                    }
                    line += text;
                }
                Piece::Field(field) => match field.value(look_up)? {
                    value if field.is_inert(&value, quote.is_some()) => line += &value,
                    _ => return Err(Unfilled::Unsafe(field.name.clone())),
                },
            }
        }
        Ok(line)
    }
}
