//! The logging, console and scheduler agents.

use super::*;
use crate::{message, rules::Agent};

#[test]
fn log_records_choose_rules() {
    let rules = "RULE NAME=R;MESSAGE TEXT='&RECTYPE/&FUNC/&REMOTE/&FAILCODE/&BATCH#';RULE NAME=FLAG;STATFLG ON=D;\
                 SELECT RULE=FLAG,RECTYPE=RCDETAIL,RCFUNC=REQ,FAILCODE=0;\
                 SELECT RULE=R,RCFUNC=ADD,REMOTE=AC*;SELECT RULE=R,RECTYPE=RCDETAIL,FAILCODE=(1-255);\
                 SELECT RULE=R,RECTYPE=RCDETAIL,RCFUNC=DISC";
    let mut site = ruled("LOG", rules, "MAXRP=1");
    site.start();
    site.add("OTHER", "b", b"1");
    let mut client = site.acme();
    store(&mut client, "a", b"1");
    client.get("RETR a").unwrap();
    client.get("RETR a").unwrap_err();
    client.dialog("QUIT -> 221");
    site.until_said("RCSUMMARY", 1);
    assert_eq!(site.messages(), "RCDETAIL/ADD/ACME/000/0000002|RCDETAIL/REQ/ACME/011/|RCSUMMARY//ACME/000/");
    assert_eq!(site.states(), "OTHER/b:AR ACME/a:CDRT");
}

#[test]
fn console_messages_are_matched_word_by_word() {
    let rules = "RULE NAME=R;MESSAGE TEXT='&MSG01 &MSG03';SELECT RULE=R,MSG01=(CMB00%I,PING),MSG03=(9.*,B)";
    let mut site = ruled("CON", rules, "MAXRP=1");
    site.start();
    site.environment.console.say(message::ready("8.1"));
    site.environment.console.say(message::ready("9.1"));
    site.until_said("RST060I", 1);
    for text in ["PING A", "PONG A B", "PING A B C"] {
        assert_eq!(site.invoke(Invocation::Console(text.into())), "CMB258I");
    }
    site.until_said("RST060I", 2);
    assert_eq!(site.messages(), "CMB002I 9.1|PING B");
}

#[test]
fn console_rules_recurse_only_so_far() {
    for (limit, instruction) in
        [(0, "MESSAGE TEXT=AGAIN,CONEVENT=YES"), (3, "MESSAGE TEXT=AGAIN;COMMAND TEXT=$$NONSENSE")]
    {
        let rules = format!("RULE NAME=R;{instruction};SELECT RULE=R,MSG01=(AGAIN,RST06*)");
        let mut site = ruled("CON", &rules, &format!("RULES_RECURSION_MAX={limit}"));
        site.start();
        site.invoke(Invocation::Console("AGAIN".into()));
        site.until_said("CMB996I", 1);
        site.stop();
        assert_eq!(site.said("RULE R: AGAIN"), limit + 1);
    }
}

#[test]
fn a_flood_of_console_rules_is_cut_off_aloud() {
    let mut site =
        ruled("CON", "RULE NAME=R;MESSAGE TEXT=A,CONEVENT=YES;SELECT RULE=R,MSG01=A", "RULES_RECURSION_MAX=9999");
    site.start();
    site.invoke(Invocation::Console("A".into()));
    site.until_said("CMB409E", 1);
    assert_eq!(site.said("RST060I"), 600);
}

#[test]
fn the_scheduler_follows_times_and_calendars() {
    let mut site = TestSite::stopped("RULES=YES;RULESSCH=SCH;MAXRP=1", "*CALENDAR;NAME=NOTMON;EXDAYS=MON");
    site.rules(
        "SCH",
        "RULE NAME=A;MESSAGE TEXT='A &DAY &HHMM';RULE NAME=B;MESSAGE TEXT='B &DAY &HHMM';\
         SELECT RULE=B,TIME=07:05,CALENDAR=NOTMON;SELECT RULE=A,TIME=(07:00,07:05)",
    );
    site.start();
    let pass = |site: &TestSite, seconds, last: &str| {
        site.advance(seconds);
        site.until_said(last, 1);
        site.messages()
    };
    assert_eq!(pass(&site, 300, "A 05 0705"), "A 05 0705");
    site.stop();
    site.start();
    assert_eq!(pass(&site, 86_400, "A 06 0705"), "B 06 0705|A 06 0705");

    let answers =
        [Invocation::Select(2), Invocation::Rule("b".into()), Invocation::Select(0), Invocation::Rule("C".into())];
    assert_eq!(answers.map(|one| site.invoke(one)), ["CMB255I", "CMB255I", "CMB421W", "CMB420W"]);
    assert_eq!(pass(&site, 0, "B 06"), "A 06 0705|B 06 0705");
    site.agents().set_running(None, false).unwrap();
    assert_eq!(site.invoke(Invocation::Select(1)), "CMB377I");
    assert_eq!(site.agents().set_running(Some(Agent::Log), true).unwrap_err().id, "CMB395I");
}

#[test]
fn a_timed_rule_fires_on_one_of_two_servers() {
    struct NoCommands;
    impl crate::rules::Commands for NoCommands {
        fn run(
            &self,
            _: String,
            _: String,
        ) -> futures_util::future::BoxFuture<'static, Result<Vec<message::Message>, message::Message>> {
            unreachable!()
        }
    }
    let mut site = ruled("SCH", "RULE NAME=A;MESSAGE TEXT='A &DAY';SELECT RULE=A,TIME=07:05", "");
    site.start();
    let (exchange, folder) = (site.running().exchange.clone(), site.environment.site.clone());
    let other = Agents::open(exchange, folder, site.running().shutdown.clone()).unwrap();
    let running = site.runtime.spawn(other.clone().run(Arc::new(NoCommands)));
    for day in 1..=3 {
        site.advance(86_400);
        site.until_said("RST060I", day);
    }
    site.running().shutdown.begin(false);
    other.close();
    site.runtime.block_on(running).unwrap();
    site.wait();
    assert_eq!(site.messages(), "A 05|A 06|A 07");
}
