//! Control cards to steps: a utility's name, and then `KEYWORD=value` operands. No I/O.

use crate::{
    batch::words,
    message::{self, Message},
};
use std::{fmt::Display, str::FromStr};

const NAMES: [&str; 10] = ["ADD", "DELETE", "ERASE", "EXTRACT", "LIST", "MOVE", "PURGE", "REPORT", "STATFLG", "VERIFY"];
const MAX_CARD: usize = 4096;
/// The most cards of text after USERRCD= or AUTOSEND=.
const MAX_TEXT_CARDS: usize = 99;

#[derive(Debug, PartialEq)]
struct Operand {
    line: usize,
    keyword: String,
    value: String,
    /// The cards that follow USERRCD= or AUTOSEND=.
    text: Vec<String>,
}

/// One utility and its operands. Each is taken once, and any left over is an error.
#[derive(Debug, PartialEq)]
pub struct Step {
    pub name: &'static str,
    pub line: usize,
    operands: Vec<Operand>,
}

/// A message, and the line that it is about.
pub type Fault = (usize, Message);

/// The quote that is open after `next`.
fn quoted_after(open: Option<char>, next: char) -> Option<char> {
    if open == Some(next) { None } else { open.or(['\'', '"'].contains(&next).then_some(next)) }
}

pub fn parse(text: &str) -> Result<Vec<Step>, Fault> {
    let (mut steps, mut lines) = (Vec::<Step>::new(), (1..).zip(text.lines()));
    let mut flags_go_on = false;
    while let Some((line, card)) = lines.next() {
        if card.len() > MAX_CARD {
            return Err((
                line,
                message::bad_card_value("THE CARD", format_args!("it is longer than {MAX_CARD} bytes")),
            ));
        }
        if card.trim_start().starts_with('*') || card.starts_with("//*") || card.trim_end() == "/*" {
            continue;
        }
        // An open quote would take the rest of the card into one value.
        if card.chars().fold(None, quoted_after).is_some() {
            return Err((line, message::bad_card_value("THE CARD", "a quote is not closed")));
        }
        let (all, mut texts) = (words(card), Vec::new());
        for (place, word) in all.iter().enumerate() {
            let upper = word.to_ascii_uppercase();
            // A list has commas in it, which have made words of its items.
            let continues = place > 0 && !word.contains('=') && card.contains(&format!("{},{word}", all[place - 1]));
            if let Some(name) = NAMES.iter().find(|name| **name == upper && !continues) {
                // DELETE and EXTRACT also name flags. Taken for a utility, one would leave the step before
                // it without the selectors that follow.
                if place > 0 || flags_go_on && ["DELETE", "EXTRACT"].contains(name) {
                    let cause = "a utility's name begins a card, and a list has no blanks and stays on one card";
                    return Err((line, message::bad_card_value(name, cause)));
                }
                steps.push(Step { name, line, operands: Vec::new() });
                continue;
            }
            let count = steps.len();
            let step = steps.last_mut().ok_or_else(|| (line, message::unknown_utility(format_args!("{word:.40}"))))?;
            if let Some(operand) = step.operands.last_mut().filter(|_| continues) {
                operand.value += &format!(",{word}");
                continue;
            }
            let (keyword, value) = word.split_once('=').unwrap_or((word, ""));
            let keyword = keyword.to_ascii_uppercase();
            // A job's unset variable leaves this, and it must not come to mean YES or every batch.
            if value.is_empty() && word.contains('=') {
                return Err((line, message::bad_card_value(keyword, "it is empty")));
            }
            texts.extend(
                ["USERRCD", "AUTOSEND"].contains(&keyword.as_str()).then_some((count - 1, step.operands.len())),
            );
            step.operands.push(Operand { line, keyword, value: value.into(), text: Vec::new() });
        }
        if !all.is_empty() {
            let last = steps.last().and_then(|step| step.operands.last());
            let takes_flags =
                |operand: &Operand| ["STAT", "ON", "OFF"].iter().any(|start| operand.keyword.starts_with(start));
            flags_go_on = card.trim_end().ends_with(',') && last.is_some_and(takes_flags);
        }
        for (step, place) in texts {
            let operand = &mut steps[step].operands[place];
            let value = operand.value.to_ascii_uppercase();
            let count = value.strip_suffix(",E").filter(|_| operand.keyword == "AUTOSEND").unwrap_or(&value);
            let count = count.parse().ok().filter(|count| (1..=MAX_TEXT_CARDS).contains(count));
            operand.text = lines.by_ref().take(count.unwrap_or(0)).map(|(_, card)| card.to_owned()).collect();
            if Some(operand.text.len()) != count {
                let cause = format!("give a count from 1 to {MAX_TEXT_CARDS}, and that many cards after this one");
                return Err((line, message::bad_card_value(&operand.keyword, cause)));
            }
        }
    }
    if steps.is_empty() { Err((1, message::no_cards())) } else { Ok(steps) }
}

impl Step {
    fn take(&mut self, names: &[&str]) -> Result<Option<Operand>, Fault> {
        let mut found = self.operands.extract_if(.., |operand| names.contains(&operand.keyword.as_str()));
        let (first, again) = (found.next(), found.next());
        again.map_or(Ok(first), |again| Err((again.line, message::card_repeated(again.keyword))))
    }

    pub fn with<T, E: Display>(
        &mut self,
        names: &[&str],
        read: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<Option<T>, Fault> {
        let parse = |Operand { line, keyword, value, .. }| {
            read(&value).map_err(|error| (line, message::bad_card_value(keyword, error)))
        };
        self.take(names)?.map(parse).transpose()
    }

    /// A value, with or without quotes.
    pub fn value<T: FromStr<Err: Display>>(&mut self, names: &[&str]) -> Result<Option<T>, Fault> {
        self.with(names, |text| crate::batch::unquoted(text).as_deref().unwrap_or(text).parse())
    }

    /// Every item of every operand of this name.
    pub fn items<T: FromStr<Err: Display>>(&mut self, name: &str) -> Result<Vec<T>, Fault> {
        let mut items = Vec::new();
        for Operand { line, value, .. } in self.operands.extract_if(.., |operand| operand.keyword == name) {
            for item in value.trim_matches(['(', ')']).split(',') {
                items.push(item.parse().map_err(|error| (line, message::bad_card_value(name, error)))?);
            }
        }
        Ok(items)
    }

    pub fn choice<T: Copy>(&mut self, names: &[&str], choices: &[(&str, T)]) -> Result<Option<T>, Fault> {
        let chosen =
            |text: &str| choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)).map(|(_, choice)| *choice);
        let wanted = || format!("use {}", Vec::from_iter(choices.iter().map(|(name, _)| *name)).join(" or "));
        self.with(names, |text| chosen(text).ok_or_else(wanted))
    }

    /// YES or NO. The keyword alone is YES, and its absence NO.
    pub fn switch(&mut self, names: &[&str]) -> Result<bool, Fault> {
        let read =
            |text: &str| crate::batch::yes_or_no(if text.is_empty() { "YES" } else { text }).ok_or("use YES or NO");
        Ok(self.with(names, read)?.unwrap_or(false))
    }

    /// The value, and the cards of text that followed.
    pub fn text(&mut self, name: &str) -> Result<(String, Vec<String>), Fault> {
        Ok(self.take(&[name])?.map(|operand| (operand.value, operand.text)).unwrap_or_default())
    }

    pub fn forget(&mut self, unwanted: impl Fn(&str) -> bool) {
        self.operands.retain(|operand| !unwanted(&operand.keyword));
    }

    pub fn end(&self) -> Result<(), Fault> {
        self.operands.first().map_or(Ok(()), |extra| Err((extra.line, message::bad_card(&extra.keyword, self.name))))
    }
}
