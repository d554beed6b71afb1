//! Control cards: a fault names a card that is there, each step begins at a card that names its utility, and a deck
//! means the same after another step.
#![no_main]

use restante_fuzz::{
    batch::{GivenBid, MailboxPattern, Numbers, Status, words},
    cli::utility::deck::{self, Fault, Step},
    odf::saved_form,
};

fn take_operands(step: &mut Step) -> Result<(), Fault> {
    step.value::<MailboxPattern>(&["ID"])?;
    step.with(&["BATCHID", "BID"], str::parse::<GivenBid>)?;
    step.items::<Numbers>("BATCHNUM")?;
    step.value::<Status>(&["STATUS"])?;
    step.switch(&["DELETE"])?;
    step.choice(&["TYPE"], &[("REPORT", false), ("REPAIR", true)])?;
    assert!(step.text("USERRCD")?.1.len() <= 99);
    step.end()
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let text = saved_form::decode(bytes);
    let cards = Vec::from_iter(text.lines());
    let check_fault = |(line, message): Fault| {
        assert!((1..=cards.len().max(1)).contains(&line) && !message.text.contains(char::is_control), "{message}");
    };
    let steps = match deck::parse(&text) {
        Ok(steps) => steps,
        Err(fault) => return check_fault(fault),
    };
    let after = |first: &str| deck::parse(&format!("{first}\n{text}")).unwrap();
    assert_eq!(after("ERASE STATUS=D")[1..], after("* A comment"));
    for mut step in steps {
        assert!(words(cards[step.line - 1])[0].eq_ignore_ascii_case(step.name));
        take_operands(&mut step).unwrap_or_else(check_fault);
    }
});
