use super::*;
use crate::{odf, scenarios::seeded};
use proptest::prelude::*;

const SAMPLE: &str = include_str!("../../../tests/fixtures/rules/payroll");

/// A `;` stands for a line end.
fn read(agent: Agent, text: &str) -> (Option<RuleSet>, String) {
    let odf = b"*OPTIONS\nRULES_ROUTE_PROGRAM=SUBMIT\n*CALENDAR\nNAME=WORK EXDAYS=SUN\n";
    let settings = odf::parse(odf, &|_, _| Some(Vec::new())).settings.unwrap();
    let find_program = &|name: &str| if name == "MISSING" { Err("it is missing".into()) } else { Ok(()) };
    let (set, found) = parse(text.replace(';', "\n").as_bytes(), &Context { agent, settings: &settings, find_program });
    (set, found.iter().map(|one| one.render("")).collect())
}

#[test]
fn the_sample_is_read_however_it_is_typed() {
    let numbered = String::from_iter(SAMPLE.lines().zip(1..).map(|(line, number)| format!("{line:72}{number:08}\r\n")));
    for text in [SAMPLE, &SAMPLE.to_lowercase(), &SAMPLE.replace('=', " = ").replace("  ", "\t"), &numbered] {
        let (set, report) = read(Agent::EndOfBatch, text);
        assert_eq!(report, "");
        let set = set.unwrap();
        let lengths = set.selects.iter().map(|select| set.rule_of(select).unwrap().instructions.len());
        assert_eq!(Vec::from_iter(lengths), [5, 2]);
    }
}

#[test]
fn the_examples_in_the_manual_are_sound() {
    for block in include_str!("../../../docs/rules.md").split("```\n* ").skip(1) {
        let (agent, text) = block.split_once("```").unwrap().0.split_once('\n').unwrap();
        assert_eq!(read(agent["RULES".len()..][..3].parse().unwrap(), text).1, "");
    }
}

#[test]
fn each_fault_is_reported_where_it_is() {
    use Agent::*;
    let instructions = [
        ("MESAGE TEXT=A", "2:1: error: CMR001E"),
        ("MESAGE TEXT=A", "did you mean MESSAGE?"),
        ("MESSAGE TEXT=A;ERROR=QUIT", "3:1: error: CMR001E this is a parameter"),
        ("MESSAGE", "2:1: error: CMR003E"),
        ("MESSAGE TEXT='A", "2:14: error: CMR005E"),
        ("MESSAGE TEXT=‘A’", "typographic"),
        ("MESSAGE TEXT=", "2:14: error: CMR008E"),
        ("MESSAGE TEXT='A'B", "2:17: error: CMR013E"),
        ("MESSAGE TEXT=A B", "2:16: error: CMR016E"),
        ("MESSAGE TEXT=(A,B)", "CMR020E"),
        ("MESSAGE TEXT=A,TEXT=B", "2:16: error: CMR025E"),
        ("MESSAGE TEXT=A,ROUTCODE=(1,17)", "2:28: error: CMR036E"),
        ("MESSAGE TEXT=A,ROUTCODE=(1 2)", "CMR018E"),
        ("MESSAGE TEXT=&BATCH", "did you mean BATCH#?"),
        ("MESSAGE TEXT=&BID(0,1)", "CMR047E"),
        ("MESSAGE TEXT=&MSG02", "CMR048E"),
        ("NOP ERROR=MAYBE", "2:11: error: CMR029E"),
        ("NOP COLOUR=RED", "2:5: error: CMR011E"),
        ("COMMAND TEXT='$$&BID'", "cannot choose the command"),
        ("COMMAND TEXT='S PAYJOB'", "warning: this is not a $$ command"),
        ("STATFLG ON=R,OFF=(T,R)", "CMR117E"),
        ("STATFLG ON=I", "CMR118E"),
        ("STATFLG O=R", "CMR010E"),
        ("STATFLG ON=R,ONFLAGS=M", "CMR025E"),
        ("EXECUTE PROGRAM=../../bin/sh", "CMR004E"),
        ("EXECUTE PROGRAM=MISSING", "2:9: warning: it is missing"),
        ("SNMPTRAP TEXT=A,IPADDR=B,PORT=0", "CMR112E"),
        ("SNMPTRAP TEXT=A,IPADDR=B,OID=1", "OID must be"),
        ("WEBHOOK URL=ftp://a/,SECRET=env:A", "URL must be"),
        ("WEBHOOK URL=http://a:99999/,SECRET=env:A", "URL must be"),
        ("ROUTE TODSN=A", "CMR100E"),
        ("ROUTE PROC=A,TODSN=A,TRANSPORT=TCP,B,C", "CMR102E"),
        ("WAKEUP CICSDEFN=PROGRAM", "warning: WAKEUP"),
        ("", "1:1: error: CMR097E"),
        ("NOP;RULE NAME=a;NOP", "3:6: error: CMR040E"),
        ("NOP;RULE NAME=B;NOP", "3:1: warning: no SELECT"),
    ];
    let selects = [
        (EndOfBatch, "", "CMR038E"),
        (EndOfBatch, "ID=A,", "CMR024E"),
        (EndOfBatch, "ID=(A,;* B);", "3:19: error: CMR018E the file ends inside this list"),
        (EndOfBatch, "ID=A;NOP", "4:1: error: CMR028E"),
        (EndOfBatch, "ID=A;SELECT RULE=B,ID=B", "4:1: error: CMR037E"),
        (EndOfBatch, "STATUS=R,STATOR=T", "CMR027E"),
        (EndOfBatch, "STATUS=TRANS", "CMR065E"),
        (EndOfBatch, "BID=A*", "stands for itself"),
        (EndOfBatch, "TIME=01:00", "CMR011E"),
        (Log, "RECTYPE=ACSUMMARY,RCFUNC=ADD", "CMR066E"),
        (Log, "FAILCODE=(9-1)", "CMR124E"),
        (Log, "RECTYPE=RCSUMMARY,ID=A;RULE NAME=B;MESSAGE TEXT=&BID;SELECT RULE=B,RECTYPE=ACQ", "CMR072E"),
        (Scheduler, "TIME=24:00", "CMR096E"),
        (Scheduler, "TIME=01:00,CALENDAR=NONE", "CMR121E"),
        (Scheduler, "CALENDAR=WORK", "warning: CMR122I"),
        (Console, "MSG01=A;RULE NAME=B;FORWARD ID=A", "not an instruction of the CON agent"),
    ];
    let instructions =
        instructions.map(|(text, said)| (EndOfBatch, format!("RULE NAME=A;{text};SELECT RULE=A,ID=*"), said));
    let selects = selects.map(|(agent, text, said)| (agent, format!("RULE NAME=A;NOP;SELECT RULE=A {text}"), said));
    for (agent, text, said) in instructions.into_iter().chain(selects).chain([(Log, "* nothing".into(), "CMR002E")]) {
        let (set, report) = read(agent, &text);
        assert!(report.contains(said), "{text}\n{report}");
        assert_eq!(set.is_none(), report.contains(": error: "), "{text}");
    }
}

#[test]
fn no_report_shows_a_secret() {
    for text in [
        "ROUTE PNODID=(ME,HUSH)",
        "ROUT PNODEID=(ME,HUSH)",
        "ROUTE PNODEID=(ME,;HUSH),PRTY=99",
        "ROUTE PNODEID=ME,HUSH",
        "ROUTE PROC=A;PNODEID=(ME,HUSH)",
        "NOP ERROR=QUIT,;ROUTE PNODEID=(ME,HUSH)",
        "WEBHOOK URL=http://me:HUSH@a/,SECRET=HUSH",
    ] {
        let (set, report) = read(Agent::EndOfBatch, &format!("RULE NAME=A;{text};SELECT RULE=A,ID=*"));
        assert!(set.is_none() && !report.contains("HUSH"), "{report}");
    }
}

#[test]
fn symbols_are_filled_in_and_cannot_change_a_command() {
    let with = |id: &'static str| move |symbol| Some(if symbol == Symbol::Number { "0000042" } else { id }.to_owned());
    let text = Template::parse("&BID1.&bid(9,3).&BID2.B&BATCH#X && & &BID(70,1)&BID(x)").unwrap();
    assert_eq!(text.fill(&with("Monthly pay run")).unwrap(), "Monthly.pay.pay run.B0000042X & & Monthly pay run(x)");

    let command = |text, id| Template::parse(text).unwrap().fill_command(&with(id)).ok();
    assert_eq!(command("$$CON BID='&BID' X=#&BATCH#", "a, b=c").unwrap(), "$$CON BID='a, b=c' X=#0000042");
    assert_eq!(command("$$CON X='\"' BID=&BID", "pay.837").unwrap(), "$$CON X='\"' BID=pay.837");
    for id in ["a' OFF=T", "*", "p?y", "[a-z]", "#12", "a.#0000012", "", "\"a\""] {
        assert_eq!(command("$$STATFLG BID='&BID'", id), None, "{id}");
    }
    for id in ["a OFF=T", "a,I", "(a"] {
        assert_eq!(command("$$STATFLG X='' BID=&BID", id), None, "{id}");
    }
}

#[test]
fn a_time_that_daylight_saving_repeats_or_skips_comes_once() {
    let set = read(Agent::Scheduler, "RULE NAME=A;NOP;SELECT RULE=A,TIME=(01:30,2:30)").0.unwrap();
    let zone = jiff::tz::TimeZone::posix("EST5EDT,M3.2.0,M11.1.0").unwrap();
    for midnight in ["2026-03-08T05:00Z", "2026-11-01T04:00Z"] {
        let start = midnight.parse::<jiff::Timestamp>().unwrap().as_second();
        let at = |minute: i64| jiff::Timestamp::from_second(start + 60 * minute).unwrap();
        assert_eq!((0..600).filter_map(|minute| set.selects[0].due(&zone, at(minute), at(minute + 1))).count(), 2);
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn no_damage_makes_the_reader_panic(edits in prop::collection::vec((0..SAMPLE.len(), "[ ,=()'\"&*\n#é]{0,2}"), 1..12)) {
        let mut pieces = Vec::from_iter(SAMPLE.chars().map(String::from));
        edits.into_iter().for_each(|(at, text)| pieces[at] = text);
        let (set, report) = read(Agent::EndOfBatch, &pieces.concat());
        prop_assert_eq!(set.is_none(), report.contains(": error: "));
    }
}
