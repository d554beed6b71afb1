//! A rule file, for each agent: there are rules exactly when there is no error, every SELECT has its rule, and no value
//! that a partner chooses adds a word to a command.
#![no_main]

use restante_fuzz::{
    batch::words,
    check_diagnostics,
    odf::{self, Settings, Severity, saved_form},
    rules::{
        Agent,
        language::{self, Action, Context},
    },
};
use std::sync::LazyLock;

static SETTINGS: LazyLock<Settings> = LazyLock::new(|| {
    let odf = b"*OPTIONS\nRULES_ROUTE_PROGRAM=SUBMIT\n*CALENDAR\nNAME=WORK EXDAYS=SUN\n";
    odf::parse(odf, &|_, _| Some(Vec::new())).settings.unwrap()
});

fn check_action(action: &Action) {
    let Action::Command(template) = action else { return };
    // A part of a value can lie beyond its end, and is then refused.
    let Ok(plain) = template.fill_command(&|_| Some("A".repeat(64))) else { return };
    for chosen in ["A B=C", "A,B", "A' B='C", "A\" B", "A\u{A0}B"] {
        if let Ok(filled) = template.fill_command(&|_| Some(chosen.repeat(16))) {
            assert_eq!(words(&filled).len(), words(&plain).len(), "{filled}");
        }
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let text = saved_form::decode(bytes);
    let find_program = &|name: &str| if name == "MISSING" { Err("it is missing".into()) } else { Ok(()) };
    for agent in [Agent::Console, Agent::EndOfBatch, Agent::Log, Agent::Scheduler] {
        let (set, diagnostics) = language::parse(bytes, &Context { agent, settings: &SETTINGS, find_program });
        check_diagnostics(&diagnostics, &text);
        assert_eq!(set.is_none(), diagnostics.iter().any(|found| found.severity == Severity::Error));
        let Some(set) = set else { continue };
        for select in &set.selects {
            select.matches_message("CMB100I - ÉTÉ ß [a] *");
            let rule = set.rule_of(select).unwrap();
            assert!(!rule.instructions.is_empty());
            rule.instructions.iter().for_each(|instruction| check_action(&instruction.action));
        }
    }
});
