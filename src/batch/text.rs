//! The words of commands and cards.

/// UTF-8, or else Latin-1, which is what older clients send and in which any bytes are text.
pub fn decode_name(bytes: &[u8]) -> String {
    str::from_utf8(bytes).map_or_else(|_| bytes.iter().copied().map(char::from).collect(), String::from)
}

/// Splits at blanks and commas that are outside quotes.
pub fn words(line: &str) -> Vec<String> {
    let mut quote = None;
    let separates = |c: char| {
        quote = if quote == Some(c) { None } else { quote.or("'\"".contains(c).then_some(c)) };
        quote.is_none() && (c == ',' || c.is_whitespace())
    };
    line.split(separates).filter(|word| !word.is_empty()).map(String::from).collect()
}

/// `'text'` or `"text"` without its quotes, and with each doubled quote inside made single.
pub fn unquoted(text: &str) -> Option<String> {
    let quote = text.get(..1).filter(|first| ["'", "\""].contains(first))?;
    Some(text[1..].strip_suffix(quote)?.replace(&quote.repeat(2), quote))
}

pub fn yes_or_no(value: &str) -> Option<bool> {
    match value.to_ascii_uppercase().as_str() {
        "Y" | "YES" => Some(true),
        "N" | "NO" => Some(false),
        _ => None,
    }
}

/// In lower case.
pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
