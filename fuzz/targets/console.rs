//! `$$` commands: a refusal is one printable line, neither the verb's case nor the separators change the meaning, and
//! a viewer may give only a command that displays.
#![no_main]

use restante_fuzz::{
    access::Role,
    batch::words,
    operator::command::{Command, is_connect, operand_words, role_for},
};

libfuzzer_sys::fuzz_target!(|line: &str| {
    let (parsed, mut words) = (line.parse::<Command>(), words(line));
    match &parsed {
        Ok(command) => {
            assert_eq!(role_for(line) == Ok(Role::Viewer), command.only_displays());
            assert_eq!(is_connect(line), matches!(command, Command::Connect(..)));
        }
        Err(refusal) => assert!(role_for(line).is_err() && !refusal.text.contains(char::is_control), "{refusal}"),
    }
    let Some(verb) = words.first_mut() else { return assert!(parsed.is_err()) };
    verb.make_ascii_lowercase();
    assert!(operand_words(verb).iter().all(|word| !word.is_empty()));
    if line.len() <= 1024 {
        assert_eq!(words.join(",").parse::<Command>().ok(), parsed.ok());
    }
});
