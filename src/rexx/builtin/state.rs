//! Functions that read or change the state of the running script.

use super::{Answer, Arguments, answer, yes_or_no};
use crate::rexx::{
    error,
    machine::Machine,
    syntax::symbol::{Variable, is_valid},
};

/// EXTERNALS, as no terminal has lines waiting, and SYSCALLS, as that environment is always there.
pub fn zero(_: &Arguments) -> Answer {
    answer(0)
}

/// What TSO/E gives in the background. SAY does not fold lines at it.
pub fn linesize(_: &Arguments) -> Answer {
    answer(131)
}

pub fn errortext(arguments: &Arguments) -> Answer {
    match arguments.count(0)? {
        Some(number @ 0..=99) => answer(error::text(number as u8)),
        _ => arguments.refuse(0, "from 0 to 99"),
    }
}

pub fn address(machine: &mut Machine, _: &Arguments) -> Answer {
    answer(&machine.routine.address)
}

pub fn queued(machine: &mut Machine, _: &Arguments) -> Answer {
    answer(machine.stack.queued())
}

pub fn userid(machine: &mut Machine, _: &Arguments) -> Answer {
    answer(machine.host.user())
}

pub fn arg(machine: &mut Machine, arguments: &Arguments) -> Answer {
    let given = &machine.routine.arguments;
    let value = arguments.offset(0)?.map(|at| given.get(at).and_then(Option::as_ref));
    match (value, arguments.option(1, "EO")?) {
        (None, None) => answer(given.len()),
        (None, Some(_)) => arguments.refuse(0, "given"),
        (Some(value), None) => Ok(value.cloned().unwrap_or_default()),
        (Some(value), Some(option)) => yes_or_no(value.is_some() == (option == b'E')),
    }
}

pub fn condition(machine: &mut Machine, arguments: &Arguments) -> Answer {
    let option = arguments.option(0, "CDIS")?;
    let Some(raised) = &machine.routine.raised else { return answer("") };
    match option {
        Some(b'C') => answer(raised.condition.name()),
        Some(b'D') => Ok(raised.description.clone()),
        Some(b'S') => answer(machine.routine.traps.state(raised.condition)),
        _ => answer(if raised.called { "CALL" } else { "SIGNAL" }),
    }
}

pub fn sourceline(machine: &mut Machine, arguments: &Arguments) -> Answer {
    let code = &machine.routine.program.code;
    match arguments.offset(0)?.map(|at| code.lines.get(at)) {
        None => answer(code.lines.len()),
        Some(Some(line)) => Ok(code.source[line.clone()].to_vec()),
        Some(None) => arguments.refuse(0, &format!("at most {}", code.lines.len())),
    }
}

pub fn symbol(machine: &mut Machine, arguments: &Arguments) -> Answer {
    if !is_valid(arguments.text(0)) {
        return answer("BAD");
    }
    match Variable::new(arguments.text(0)) {
        Some(variable) if machine.variables.get(&machine.name_of(&variable)?).is_some() => answer("VAR"),
        _ => answer("LIT"),
    }
}

pub fn trace(machine: &mut Machine, arguments: &Arguments) -> Answer {
    let before = machine.routine.tracing.setting();
    if let Some(setting) = arguments.get(0)
        && (arguments.numeric.whole(setting).is_some() || machine.routine.tracing.change(setting).is_err())
    {
        return arguments.refuse(0, "a TRACE setting");
    }
    Ok(before)
}

pub fn value(machine: &mut Machine, arguments: &Arguments) -> Answer {
    let (symbol, new) = (arguments.text(0), arguments.get(1));
    if arguments.get(2).is_some() {
        return arguments.refuse(2, "left out, as scripts see no variables but their own");
    }
    if !is_valid(symbol) {
        return arguments.refuse(0, "a symbol");
    }
    let Some(variable) = Variable::new(symbol) else {
        return if new.is_some() { arguments.refuse(0, "a variable") } else { Ok(symbol.to_ascii_uppercase()) };
    };
    let name = machine.name_of(&variable)?;
    let old = machine.variables.get(&name).map_or_else(|| name.spelling(), <[u8]>::to_vec);
    if new.is_some() {
        machine.variables.assign(&name, new);
    }
    Ok(old)
}
