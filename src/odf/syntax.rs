//! The general kinds of value: numbers, choices, text and lists.

use serde_json::Value as Json;

/// How much of a line a value takes, and what writing its keyword again does.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    /// One word, or quoted text.
    Word,
    /// As `Word`; a repeat continues the text.
    Continued,
    /// Everything up to the next keyword.
    Phrase,
    /// As `Phrase`; a repeat adds values.
    List,
    /// Keywords in parentheses, each declared as `GROUP.MEMBER`.
    Group,
    /// No `=` and no value.
    Bare,
}

pub trait Syntax: Sync {
    type Value;

    fn parse(&self, text: &str) -> Option<Self::Value>;
    fn json(&self, value: Self::Value) -> Json;
    /// Completes "expected ...".
    fn describe(&self) -> String;

    /// The fixed words that are valid, for suggestions.
    fn words(&self) -> Vec<&'static str> {
        Vec::new()
    }

    fn shape(&self) -> Shape {
        Shape::Word
    }

    /// The part of `text` that is wrong, if any is.
    fn fault<'a>(&self, text: &'a str) -> Option<&'a str> {
        self.parse(text).is_none().then_some(text)
    }
}

/// A syntax without its type, for the code that treats all keywords alike.
pub trait Form: Sync {
    /// One spelling for each value; null if `text` is not valid.
    fn canonical(&self, text: &str) -> Json;
    fn expected(&self) -> String;
    fn choices(&self) -> Vec<&'static str>;
    fn extent(&self) -> Shape;
    fn invalid_part<'a>(&self, text: &'a str) -> Option<&'a str>;
}

impl<S: Syntax> Form for S {
    fn canonical(&self, text: &str) -> Json {
        self.parse(text).map_or(Json::Null, |value| self.json(value))
    }

    fn expected(&self) -> String {
        self.describe()
    }

    fn choices(&self) -> Vec<&'static str> {
        self.words()
    }

    fn extent(&self) -> Shape {
        self.shape()
    }

    fn invalid_part<'a>(&self, text: &'a str) -> Option<&'a str> {
        self.fault(text)
    }
}

/// Digits only: `str::parse` would also take a sign.
pub fn digits<T: TryFrom<u64>>(text: &str) -> Option<T> {
    let number: u64 = text.parse().ok().filter(|_| text.bytes().all(|byte| byte.is_ascii_digit()))?;
    number.try_into().ok()
}

/// The values of a list, parted by commas or blanks, without any quotes or parentheses around them.
pub fn elements(text: &str) -> impl Iterator<Item = &str> {
    let parts = text.split(|c: char| c == ',' || c.is_whitespace());
    parts.map(|part| part.trim_matches(['\'', '(', ')'])).filter(|part| !part.is_empty())
}

fn alternatives(words: &[&str]) -> String {
    match words {
        [rest @ .., last] if !rest.is_empty() => format!("{} or {last}", rest.join(", ")),
        _ => words.concat(),
    }
}

/// A whole number in an inclusive range.
pub struct Number<T>(pub T, pub T);

impl<T: TryFrom<u64> + Into<Json> + PartialOrd + std::fmt::Display + Sync> Syntax for Number<T> {
    type Value = T;

    fn parse(&self, text: &str) -> Option<T> {
        digits(text).filter(|number| self.0 <= *number && *number <= self.1)
    }

    fn json(&self, value: T) -> Json {
        value.into()
    }

    fn describe(&self) -> String {
        format!("a number from {} to {}", self.0, self.1)
    }
}

/// A value, or a word that stands for none.
pub struct OrNone<S>(pub S, pub &'static str);

impl<S: Syntax> Syntax for OrNone<S> {
    type Value = Option<S::Value>;

    fn parse(&self, text: &str) -> Option<Self::Value> {
        if text.eq_ignore_ascii_case(self.1) { Some(None) } else { self.0.parse(text).map(Some) }
    }

    fn json(&self, value: Self::Value) -> Json {
        value.map_or(Json::Null, |value| self.0.json(value))
    }

    fn describe(&self) -> String {
        format!("{}, or {}", self.0.describe(), self.1)
    }

    fn words(&self) -> Vec<&'static str> {
        vec![self.1]
    }
}

/// Words and their meanings. A later word with the same meaning is another spelling of the first.
pub struct Choice<T: 'static>(pub &'static [(&'static str, T)]);

impl<T: Copy + PartialEq + Sync> Choice<T> {
    fn word(&self, value: T) -> &'static str {
        self.0.iter().find(|(_, meaning)| *meaning == value).map_or("", |(word, _)| word)
    }
}

impl<T: Copy + PartialEq + Sync> Syntax for Choice<T> {
    type Value = T;

    fn parse(&self, text: &str) -> Option<T> {
        self.0.iter().find(|(word, _)| word.eq_ignore_ascii_case(text)).map(|(_, meaning)| *meaning)
    }

    fn json(&self, value: T) -> Json {
        self.word(value).into()
    }

    fn describe(&self) -> String {
        alternatives(&self.words())
    }

    fn words(&self) -> Vec<&'static str> {
        self.0.iter().filter(|(word, meaning)| self.word(*meaning) == *word).map(|(word, _)| *word).collect()
    }
}

pub type Word = &'static str;

/// Words that stand only for themselves.
pub struct Words(pub &'static [Word]);

impl Syntax for Words {
    type Value = Word;

    fn parse(&self, text: &str) -> Option<Word> {
        self.0.iter().copied().find(|word| word.eq_ignore_ascii_case(text))
    }

    fn json(&self, value: Word) -> Json {
        value.into()
    }

    fn describe(&self) -> String {
        alternatives(self.0)
    }

    fn words(&self) -> Vec<&'static str> {
        self.0.to_vec()
    }
}

/// Text of at most so many characters, case kept. It has no control characters, so it is safe in an FTP line.
pub struct Text(pub usize);

impl Syntax for Text {
    type Value = String;

    fn parse(&self, text: &str) -> Option<String> {
        ((1..=self.0).contains(&text.chars().count()) && !text.contains(char::is_control)).then(|| text.into())
    }

    fn json(&self, value: String) -> Json {
        value.into()
    }

    fn describe(&self) -> String {
        format!("text of 1 to {} characters", self.0)
    }
}

/// One or more values.
pub struct Many<S>(pub S);

impl<S: Syntax> Syntax for Many<S> {
    type Value = Vec<S::Value>;

    fn parse(&self, text: &str) -> Option<Self::Value> {
        elements(text).next()?;
        elements(text).map(|element| self.0.parse(element)).collect()
    }

    fn json(&self, values: Self::Value) -> Json {
        values.into_iter().map(|value| self.0.json(value)).collect()
    }

    fn describe(&self) -> String {
        format!("a list, each {}", self.0.describe())
    }

    fn words(&self) -> Vec<&'static str> {
        self.0.words()
    }

    fn shape(&self) -> Shape {
        Shape::List
    }

    fn fault<'a>(&self, text: &'a str) -> Option<&'a str> {
        let empty = elements(text).next().is_none();
        if empty { Some(text) } else { elements(text).find(|element| self.0.parse(element).is_none()) }
    }
}

/// A syntax given by its functions.
pub struct Custom<T> {
    pub expected: &'static str,
    pub parse: fn(&str) -> Option<T>,
    pub json: fn(T) -> Json,
    pub shape: Shape,
    pub words: &'static [&'static str],
}

impl<T> Custom<T> {
    pub const fn new(expected: &'static str, parse: fn(&str) -> Option<T>, json: fn(T) -> Json) -> Self {
        Self { expected, parse, json, shape: Shape::Word, words: &[] }
    }

    pub const fn shaped(self, shape: Shape) -> Self {
        Self { shape, ..self }
    }

    pub const fn suggesting(self, words: &'static [&'static str]) -> Self {
        Self { words, ..self }
    }
}

impl<T> Syntax for Custom<T> {
    type Value = T;

    fn parse(&self, text: &str) -> Option<T> {
        (self.parse)(text)
    }

    fn json(&self, value: T) -> Json {
        (self.json)(value)
    }

    fn describe(&self) -> String {
        self.expected.into()
    }

    fn words(&self) -> Vec<&'static str> {
        self.words.to_vec()
    }

    fn shape(&self) -> Shape {
        self.shape
    }
}
