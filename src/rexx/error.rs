//! REXX's numbered errors.

#[derive(Debug, Clone, thiserror::Error)]
#[error("Error {number} running {script}, line {line}: {}{}{detail}", text(*.number), separator(.detail))]
pub struct Error {
    pub number: u8,
    pub script: String,
    pub line: u32,
    pub detail: String,
}

fn separator(detail: &str) -> &'static str {
    if detail.is_empty() { "" } else { ": " }
}

/// An error that has not yet been given its place in a script.
#[derive(Debug)]
pub struct Fault {
    pub number: u8,
    pub detail: String,
}

impl Fault {
    pub fn new(number: u8, detail: impl Into<String>) -> Self {
        Self { number, detail: detail.into() }
    }

    pub fn at(self, script: &str, line: u32) -> Error {
        Error { number: self.number, script: script.to_owned(), line, detail: self.detail }
    }
}

pub fn fail<T>(number: u8, detail: impl Into<String>) -> Result<T, Fault> {
    Err(Fault::new(number, detail))
}

/// A value as a message shows it: short, and without control characters.
pub fn quoted(value: &[u8]) -> String {
    const SHOWN: usize = 50;
    let shown = String::from_utf8_lossy(&value[..value.len().min(SHOWN)]).replace(char::is_control, "?");
    format!("\"{shown}{}\"", if value.len() > SHOWN { "..." } else { "" })
}

/// Empty for a number that has no meaning.
pub fn text(number: u8) -> &'static str {
    match number {
        3 => "Program is unreadable",
        4 => "Program interrupted",
        5 => "Machine storage exhausted",
        6 => "Unmatched \"/*\" or quote",
        7 => "WHEN or OTHERWISE expected",
        8 => "Unexpected THEN or ELSE",
        9 => "Unexpected WHEN or OTHERWISE",
        10 => "Unexpected or unmatched END",
        11 => "Control stack full",
        12 => "Clause too long",
        13 => "Invalid character in program",
        14 => "Incomplete DO/SELECT/IF",
        15 => "Invalid hexadecimal or binary string",
        16 => "Label not found",
        17 => "Unexpected PROCEDURE",
        18 => "THEN expected",
        19 => "String or symbol expected",
        20 => "Symbol expected",
        21 => "Invalid data on end of clause",
        22 => "Invalid character string",
        23 => "Invalid SBCS/DBCS mixed string",
        24 => "Invalid TRACE request",
        25 => "Invalid sub-keyword found",
        26 => "Invalid whole number",
        27 => "Invalid DO syntax",
        28 => "Invalid LEAVE or ITERATE",
        29 => "Environment name too long",
        30 => "Name or string too long",
        31 => "Name starts with number or \".\"",
        32 => "Invalid use of stem",
        33 => "Invalid expression result",
        34 => "Logical value not 0 or 1",
        35 => "Invalid expression",
        36 => "Unmatched \"(\" in expression",
        37 => "Unexpected \",\" or \")\"",
        38 => "Invalid template or pattern",
        39 => "Evaluation stack overflow",
        40 => "Incorrect call to routine",
        41 => "Bad arithmetic conversion",
        42 => "Arithmetic overflow/underflow",
        43 => "Routine not found",
        44 => "Function did not return data",
        45 => "No data specified on function RETURN",
        46 => "Invalid variable reference",
        47 => "Unexpected label",
        48 => "Failure in system service",
        49 => "Interpretation error",
        _ => "",
    }
}
