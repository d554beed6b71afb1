//! What the ledger keeps over the years.

use super::{auto_connect::run, scripted::Scripted, scripts::scripted, *};

fn entries(site: &TestSite) -> usize {
    site.runtime.block_on(site.running().exchange.repository.notes("collected BANK ".into(), 100)).unwrap().len()
}

/// As if there had been a call on each of so many days.
fn count_days(site: &TestSite, count: u32) {
    let value = Some(format!(r#"{{"count":{count},"latest":0}}"#));
    let note = crate::repository::Note { key: "collecting days BANK".into(), value };
    site.runtime.block_on(site.running().exchange.repository.keep_note(note)).unwrap();
}

#[test]
fn only_a_folder_that_many_calls_have_not_looked_at_is_forgotten() {
    for (options, kept) in [("RETAIN_BATCH_DAYS=30", 1), ("", 2)] {
        let mut here = String::new();
        let server = Scripted::new(move |call, line| {
            here = line.strip_prefix("CWD ").unwrap_or(&here).into();
            (line == "PWD").then(|| call.say(&format!("257 \"/{here}\""))).is_some()
        });
        let site =
            scripted(&server, options, "", "'LOCSITE COLLECT_ONCE=YES'; 'CD daily'; 'MGET *'; 'CD 0105'; 'MGET *'");
        server.put("pay", "wages", 1);
        run(&site);
        site.set_clock("2036-01-05T07:00Z");
        run(&site);
        assert_eq!((entries(&site), site.batches().len()), (2, 2));

        site.script("AC", "'LOCSITE COLLECT_ONCE=YES'; 'CD daily'; 'MGET *'");
        for (days, expected) in [(200, 2), (400, 2), (600, kept), (800, kept)] {
            count_days(&site, days);
            run(&site);
            assert_eq!((entries(&site), site.batches().len()), (expected, 2));
        }
    }
}
