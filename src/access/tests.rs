//! A cluster's table needs only notes, so here two "nodes" share an embedded repository.

use super::*;
use crate::repository::{Note, tests::Place};
use std::{fs, os::unix::fs::MetadataExt};

fn grant(name: &str, mailbox: &str) -> Order {
    Order::Grant(name.parse().unwrap(), "all".parse().unwrap(), mailbox.parse().unwrap())
}

fn may_fetch(access: &Access, name: &str, mailbox: &str) -> bool {
    access.allows(&name.parse().unwrap(), Right::Req, &mailbox.parse().unwrap())
}

struct Site {
    place: Place,
    repository: Repository,
    console: Console,
    shown: Arc<Mutex<Vec<String>>>,
}

impl Site {
    async fn new() -> Self {
        let (place, (console, shown)) = (Place::embedded(), Console::recording());
        Self {
            repository: Repository::open(place.embedded_config(Console::new(drop))).await.unwrap(),
            place,
            console,
            shown,
        }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.place.folder.path().join(name)
    }

    fn file(&self) -> Access {
        Access::in_file(self.path("access"), self.console.clone()).unwrap()
    }

    async fn node(&self) -> Access {
        Access::in_cluster(self.repository.clone(), &self.path("access"), true, self.console.clone()).await.unwrap()
    }

    async fn migrate(&self, to_cluster: bool) {
        migrate(&self.path("access"), self.repository.clone(), to_cluster, self.console.clone()).await.unwrap();
    }

    /// The IDs of the messages since this was last asked.
    fn said(&self) -> Vec<String> {
        self.shown.lock().drain(..).map(|line| line[..7].into()).collect()
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }
}

#[tokio::test]
async fn changes_take_effect_at_once_and_a_broken_file_denies() {
    let (site, acme) = (Site::new().await, "acme".parse::<Name>().unwrap());
    for (server, operator) in [(site.node().await, site.node().await), (site.file(), site.file())] {
        let allows = |right, mailbox: &str| server.allows(&acme, right, &mailbox.parse().unwrap());
        let verify = async |password: &str| server.verify(server.turn().await, Some(&acme), password.into()).await;
        assert!(allows(Right::Del, "ACME") && !allows(Right::Dir, "PAY1"));
        assert_eq!(verify("x").await, Verdict::NoPassword);

        operator.set_password(acme.clone(), "a b/c".into(), Timestamp::UNIX_EPOCH).await.unwrap();
        operator.carry_out(grant("acme", "pay*")).await.unwrap();
        server.catch_up().await.unwrap();
        assert!(allows(Right::Del, "PAY1"));
        for changed in [1, 0] {
            let revoke = Order::Revoke(acme.clone(), "DEL".parse().unwrap(), "PAY*".parse().unwrap());
            assert_eq!(operator.carry_out(revoke).await.unwrap().changed, changed);
        }
        server.catch_up().await.unwrap();
        assert!(allows(Right::Req, "PAY1") && !allows(Right::Del, "PAY1") && !allows(Right::Req, "PA"));
        assert_eq!(
            [verify("a b/c").await, verify("A B/C").await],
            [Verdict::Right(Timestamp::UNIX_EPOCH), Verdict::Wrong]
        );
    }
    assert_eq!(fs::metadata(site.path("access")).unwrap().mode() & 0o777, 0o600);

    let server = site.file();
    fs::write(site.path("access"), "restante-access 1\ngrant ACME ALL *\nnonsense\n").unwrap();
    assert!(!may_fetch(&server, "ACME", "PAY1"));
    assert!(site.shown.lock()[0].contains("line 3"));
}

#[tokio::test(flavor = "multi_thread")]
async fn changes_made_at_once_on_many_nodes_all_count_even_for_a_node_that_missed_them() {
    let (site, mut changes) = (Site::new().await, tokio::task::JoinSet::new());
    site.node().await.carry_out(grant("ACME", "FIRST")).await.unwrap();
    let behind = site.node().await;
    for number in 0..8 {
        let node = site.node().await;
        changes.spawn(async move {
            for turn in 0..10 {
                node.carry_out(grant("ACME", &format!("M{number}{turn}"))).await.unwrap();
                node.carry_out(grant(&format!("R{number}{turn}"), "M")).await.unwrap();
            }
        });
    }
    changes.join_all().await;
    behind.catch_up().await.unwrap();
    assert_eq!(behind.table().to_string().lines().filter(|line| line.starts_with("grant")).count(), 161);
}

#[tokio::test]
async fn a_node_reads_only_what_changed_and_an_unreadable_note_harms_no_other_remote() {
    let site = Site::new().await;
    let grants = String::from_iter((0..2500).map(|number| format!("grant R{number} REQ M\n")));
    fs::write(site.path("access"), format!("restante-access 1\n{grants}")).unwrap();
    let (one, other) = (site.node().await, site.node().await);
    assert_eq!(other.table().parts().count(), 2500);
    site.said();
    let damaged = Note { key: "cluster/access/of/remote/R7".into(), value: Some("nonsense".into()) };
    site.repository.keep_note(damaged).await.unwrap();
    one.carry_out(grant("R8", "NEW")).await.unwrap();
    other.catch_up().await.unwrap();
    assert!(may_fetch(&other, "R8", "NEW") && may_fetch(&other, "R7", "M") && site.said().is_empty());

    let late = site.node().await;
    assert!(may_fetch(&late, "R8", "NEW") && !may_fetch(&late, "R7", "M"));
    assert_eq!(site.said(), ["RST153E"]);
    assert!(matches!(late.carry_out(grant("R7", "M")).await, Err(Error::Malformed(..))));
}

#[tokio::test]
async fn only_a_new_cluster_takes_the_file_that_lies_on_a_node() {
    let site = Site::new().await;
    site.file().carry_out(grant("ACME", "FIRST")).await.unwrap();
    assert!(may_fetch(&site.node().await, "ACME", "FIRST") && !site.path("access").exists());
    assert!(site.said() == ["RST150I"] && site.read("access.old.1").contains("FIRST"));

    site.file().carry_out(grant("ACME", "STALE")).await.unwrap();
    let node = site.node().await;
    assert!(may_fetch(&node, "ACME", "FIRST") && !may_fetch(&node, "ACME", "STALE"));
    assert!(site.said() == ["RST151W"] && site.path("access").exists());
}

#[tokio::test]
async fn a_migration_carries_the_table_each_way_and_keeps_what_it_replaces() {
    let site = Site::new().await;
    site.node().await.carry_out(grant("GONE", "OLD")).await.unwrap();
    site.migrate(true).await;
    assert!(may_fetch(&site.node().await, "GONE", "OLD"), "a site without the file takes nothing away");

    site.file().carry_out(grant("ACME", "FIRST")).await.unwrap();
    site.file().carry_out(Order::new_token("pat".parse().unwrap(), Role::Viewer).0).await.unwrap();
    let first = site.read("access");
    for _ in 0..2 {
        site.migrate(true).await;
    }
    assert!(site.said() == ["RST152I"] && site.read("access.old.1").contains("GONE"));
    let node = site.node().await;
    assert_eq!(node.table().to_string(), first);

    node.carry_out(grant("ACME", "SECOND")).await.unwrap();
    fs::write(site.path("access"), "not even a table").unwrap();
    for _ in 0..2 {
        site.migrate(false).await;
    }
    assert_eq!([site.read("access"), site.read("access.old.3")], [&node.table().to_string(), "not even a table"]);
    assert!(!site.path("access.old.4").exists());
}

#[tokio::test]
async fn a_browser_s_session_ends_with_its_time_or_its_logout_on_any_node() {
    let (site, at) = (Site::new().await, |hours: i64| Timestamp::from_second(hours * 3600).unwrap());
    let (file, one, other) = (site.file(), site.node().await, site.node().await);
    for (one, other) in [(&file, &file), (&one, &other)] {
        let begin = async |hours| one.begin_session(Credential::of_token("x"), at(hours)).await.unwrap();
        let knows = async |id: &str, hours| other.session(id, at(hours)).await.unwrap().is_some();
        let (first, second) = (begin(0).await, begin(0).await);
        one.end_session(&second).await.unwrap();
        assert_eq!([knows(&first, 11).await, knows(&first, 12).await, knows(&second, 0).await], [true, false, false]);
        assert!(!format!("{:?}", site.repository.notes(String::new(), 9).await).contains(&first));
        begin(12).await;
        assert!(!knows(&first, 0).await, "one that is over is not kept");
    }
}
