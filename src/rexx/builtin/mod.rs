//! The built-in functions.
//!
//! Each takes time in proportion to its arguments and result, and checks the length of a result before it builds one,
//! so none needs to poll.

mod arguments;
mod convert;
mod date;
mod numeric;
mod state;
mod text;
mod time;
mod word;

use super::{
    error::{Fault, fail},
    limits,
    machine::Machine,
};
use arguments::Arguments;

type Answer = Result<Vec<u8>, Fault>;

enum Body {
    Pure(fn(&Arguments) -> Answer),
    Stateful(fn(&mut Machine, &Arguments) -> Answer),
}

pub struct Function {
    pub name: &'static str,
    /// How many arguments, from the first, cannot be left out.
    required: usize,
    most: usize,
    body: Body,
}

impl Function {
    pub fn call(&self, machine: &mut Machine, values: &[Option<Vec<u8>>]) -> Answer {
        let arguments = Arguments { function: self.name, values, numeric: machine.routine.numeric };
        if values.len() > self.most {
            return fail(40, format!("{} takes at most {} arguments", self.name, self.most));
        }
        if let Some(missing) = (0..self.required).find(|&at| arguments.get(at).is_none()) {
            return arguments.refuse(missing, "given");
        }
        match self.body {
            Body::Pure(body) => body(&arguments),
            Body::Stateful(body) => body(machine, &arguments),
        }
    }
}

pub fn find(name: &[u8]) -> Option<&'static Function> {
    FUNCTIONS.binary_search_by(|function| function.name.as_bytes().cmp(name)).ok().map(|at| &FUNCTIONS[at])
}

fn answer(value: impl ToString) -> Answer {
    Ok(value.to_string().into_bytes())
}

fn yes_or_no(truth: bool) -> Answer {
    answer(u8::from(truth))
}

const fn pure(name: &'static str, required: usize, most: usize, body: fn(&Arguments) -> Answer) -> Function {
    Function { name, required, most, body: Body::Pure(body) }
}

const fn stateful(
    name: &'static str,
    required: usize,
    most: usize,
    body: fn(&mut Machine, &Arguments) -> Answer,
) -> Function {
    Function { name, required, most, body: Body::Stateful(body) }
}

/// Sorted by name.
static FUNCTIONS: &[Function] = &[
    pure("ABBREV", 2, 3, text::abbrev),
    pure("ABS", 1, 1, numeric::abs),
    stateful("ADDRESS", 0, 0, state::address),
    stateful("ARG", 0, 2, state::arg),
    pure("B2X", 1, 1, convert::b2x),
    pure("BITAND", 1, 3, convert::bitand),
    pure("BITOR", 1, 3, convert::bitor),
    pure("BITXOR", 1, 3, convert::bitxor),
    pure("C2D", 1, 2, convert::c2d),
    pure("C2X", 1, 1, convert::c2x),
    pure("CENTER", 2, 3, text::center),
    pure("CENTRE", 2, 3, text::center),
    pure("CHANGESTR", 3, 3, text::changestr),
    pure("COMPARE", 2, 3, text::compare),
    stateful("CONDITION", 0, 1, state::condition),
    pure("COPIES", 2, 2, text::copies),
    pure("COUNTSTR", 2, 2, text::countstr),
    pure("D2C", 1, 2, convert::d2c),
    pure("D2X", 1, 2, convert::d2x),
    pure("DATATYPE", 1, 2, convert::datatype),
    stateful("DATE", 0, 5, date::date),
    pure("DELSTR", 2, 3, text::delstr),
    pure("DELWORD", 2, 3, word::delword),
    pure("DIGITS", 0, 0, numeric::digits),
    pure("ERRORTEXT", 1, 1, state::errortext),
    pure("EXTERNALS", 0, 0, state::zero),
    pure("FIND", 2, 2, word::find),
    pure("FORM", 0, 0, numeric::form),
    pure("FORMAT", 1, 5, numeric::format),
    pure("FUZZ", 0, 0, numeric::fuzz),
    pure("INDEX", 2, 3, text::index),
    pure("INSERT", 2, 5, text::insert),
    pure("JUSTIFY", 2, 3, word::justify),
    pure("LASTPOS", 2, 3, text::lastpos),
    pure("LEFT", 2, 3, text::left),
    pure("LENGTH", 1, 1, text::length),
    pure("LINESIZE", 0, 0, state::linesize),
    pure("LOWER", 1, 3, text::lower),
    pure("MAX", 1, limits::COMPARED_NUMBERS, numeric::max),
    pure("MIN", 1, limits::COMPARED_NUMBERS, numeric::min),
    pure("OVERLAY", 2, 5, text::overlay),
    pure("POS", 2, 3, text::pos),
    stateful("QUEUED", 0, 0, state::queued),
    stateful("RANDOM", 0, 3, numeric::random),
    pure("REVERSE", 1, 1, text::reverse),
    pure("RIGHT", 2, 3, text::right),
    pure("SIGN", 1, 1, numeric::sign),
    stateful("SOURCELINE", 0, 1, state::sourceline),
    pure("SPACE", 1, 3, word::space),
    pure("STRIP", 1, 3, text::strip),
    pure("SUBSTR", 2, 4, text::substr),
    pure("SUBWORD", 2, 3, word::subword),
    stateful("SYMBOL", 1, 1, state::symbol),
    pure("SYSCALLS", 1, 1, state::zero),
    stateful("TIME", 0, 3, time::time),
    stateful("TRACE", 0, 1, state::trace),
    pure("TRANSLATE", 1, 4, text::translate),
    pure("TRUNC", 1, 2, numeric::trunc),
    pure("UPPER", 1, 3, text::upper),
    stateful("USERID", 0, 0, state::userid),
    stateful("VALUE", 1, 3, state::value),
    pure("VERIFY", 2, 4, text::verify),
    pure("WORD", 2, 2, word::word),
    pure("WORDINDEX", 2, 2, word::wordindex),
    pure("WORDLENGTH", 2, 2, word::wordlength),
    pure("WORDPOS", 2, 3, word::wordpos),
    pure("WORDS", 1, 1, word::words),
    pure("X2B", 1, 1, convert::x2b),
    pure("X2C", 1, 1, convert::x2c),
    pure("X2D", 1, 2, convert::x2d),
    pure("XRANGE", 0, 2, text::xrange),
];
