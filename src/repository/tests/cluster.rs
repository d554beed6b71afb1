//! What only a cluster does.

mod on_a_cluster {
    use super::super::*;
    use crate::odf::BatchStore;
    use object_store::ObjectStoreExt;
    use std::time::Duration;

    async fn eventually(mut is_so: impl AsyncFnMut() -> bool) {
        for _ in 0..600 {
            if is_so().await {
                return;
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        panic!("it did not come about");
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
    #[ignore = "needs PostgreSQL; tests/interop/run runs it"]
    async fn a_node_that_stalls_past_its_lease_is_fenced_and_its_batches_are_offered_again() {
        let mut place = Place::cluster();
        let other = place.open().await;
        other.add("out", 10).await;
        place.lease = Duration::from_secs(3);
        let late = place.open().await;
        let (sealed, mut claim) = (late.seal(label("in"), 10).await.unwrap(), late.claim("out", to("ONE")).await);
        let lock = late.repository.lock("list", 1).await.unwrap().unwrap();
        claim.start().await.unwrap();
        late.node().stall();
        assert_eq!(lock.guard(std::future::pending::<()>()).await, None);
        assert!(matches!(claim.reader(0).unwrap().next().await, Err(Error::Fenced)));

        eventually(async || other.repository.lock("list", 1).await.unwrap().is_some()).await;
        let again = other.claim("out", to("TWO")).await;
        assert!(again.batch(0).unwrap().possible_repeat);
        assert!(matches!(claim.delivered(Vec::new()).await, Err(Error::Fenced)));
        assert!(matches!(late.repository.commit(vec![sealed], vec![note("k", Some("v"))]).await, Err(Error::Fenced)));
        assert_eq!(other.states().await, "out:CR in:IC");
        assert_eq!(other.repository.note("k".into()).await.unwrap(), None);
        assert_eq!(["RST132W", "RST007W", "RST008W"].map(|id| other.said(id)), [1, 1, 1]);

        assert_eq!((other.objects().await.len(), other.problems().await), (2, vec![]));
        other.node().tamper("UPDATE garbage SET due = now()").await;
        other.repository.compact().await.unwrap();
        assert_eq!(other.objects().await.len(), 1);
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
    #[ignore = "needs PostgreSQL; tests/interop/run runs it"]
    async fn a_commit_whose_answer_is_lost_is_made_once() {
        let place = Place::cluster();
        let desk = place.open().await;
        desk.add("a", 1).await;
        let audience = vec!["ONE".parse().unwrap(), "TWO".parse().unwrap()];
        let claim = desk.claim("a", Purpose::Send { to: "ONE".parse().unwrap(), audience }).await;
        let sealed = desk.seal(label("b"), 1).await.unwrap();
        desk.node().lose_next_answer();
        desk.repository.commit(vec![sealed], Vec::new()).await.unwrap();
        desk.node().lose_next_answer();
        claim.delivered(Vec::new()).await.unwrap();
        assert_eq!((desk.states().await.as_str(), desk.batches().await[0].delivered_to.len()), ("a:CR b:CR", 1));
        assert_eq!(desk.node().tamper("SELECT FROM receipts WHERE again").await, 2);
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
    #[ignore = "needs PostgreSQL; tests/interop/run runs it"]
    async fn a_store_that_is_gone_is_not_taken_for_damage_and_a_stray_object_is_kept() {
        let place = Place::cluster();
        let desk = place.open().await;
        let (batch, store, marker) = (desk.add("a", 1).await, desk.objects_store(), "restante-store".into());
        let (object, claim) = (desk.objects().await.remove(0), desk.claim("a", Purpose::Inspect).await);
        store.rename(&marker, &"marker".into()).await.unwrap();
        store.rename(&object, &"vbq02/stray".into()).await.unwrap();
        assert!(matches!(claim.reader(0).unwrap().next().await, Err(Error::Away { .. })));
        eventually(async || desk.repository.health().is_err()).await;
        assert!(matches!(desk.repository.begin(label("b")).await, Err(Error::Away { .. })));
        assert!(place.try_open().await.err().unwrap().to_string().contains("is not this cluster's store"));
        store.rename(&"marker".into(), &marker).await.unwrap();
        eventually(async || desk.repository.health().is_ok()).await;
        assert_eq!((desk.batches().await, desk.said("RST130E"), desk.said("RST131I")), (vec![batch], 1, 1));

        assert_eq!(desk.problems().await.len(), 2);
        assert_eq!(desk.repository.repair(unwatched()).await.unwrap().len(), 2);
        assert_eq!(desk.states().await, "a:CRN");
        store.head(&"damaged/vbq02-stray".into()).await.unwrap();
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
    #[ignore = "needs PostgreSQL; tests/interop/run runs it"]
    async fn another_clusters_store_and_a_later_format_are_refused() {
        let (place, stranger) = (Place::cluster(), Place::cluster());
        let desk = place.open().await;
        let config = |place: &Place| place.cluster_config(Role::Server, Console::new(drop));
        for (store, cause) in
            [(config(&place).store, "another cluster"), (BatchStore::Folder("/no/such".into()), "no folder")]
        {
            let refused = Repository::join(ClusterConfig { store, ..config(&stranger) }).await;
            assert!(refused.err().unwrap().to_string().contains(cause));
        }
        desk.node().tamper("UPDATE format SET version = 99").await;
        assert!(matches!(place.try_open().await, Err(Error::Newer { version: 99, .. })));
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
    #[ignore = "needs PostgreSQL; tests/interop/run runs it"]
    async fn peers_see_and_hear_each_other_and_their_counts_add_up() {
        let mut place = Place::cluster();
        let file = KeyFile::new();
        place.keys = file.load(false);
        let (one, other) = place.open_two().await;
        let (mut own, mut heard) = (one.repository.heard(), other.repository.heard());
        other.repository.announce("there".into());
        one.repository.announce("here".into());
        for (desk, report) in [(&one, "there"), (&other, "here")] {
            eventually(async || desk.repository.peers().await.unwrap()[0].report == report).await;
        }
        let long = "a\0€".repeat(10_000);
        one.repository.tell(long.clone()).await.unwrap();
        other.repository.tell("b".into()).await.unwrap();
        assert_eq!([heard.recv().await, own.recv().await].map(|word| word.unwrap().text), [&long, "b"]);
        assert!(one.repository.add_key().await.unwrap_err().to_string().contains("stop the other nodes"));

        one.add("a", 7).await;
        one.repository.close().await.unwrap();
        assert!(other.repository.peers().await.unwrap().is_empty());
        eventually(async || {
            other.node().clean().await.unwrap();
            other.node().tamper("SELECT FROM usage WHERE writer <> 0").await == 0
        })
        .await;
        let status = other.repository.status().await;
        assert_eq!((status.batches, status.volumes[0].used), (1, 7));
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
    #[ignore = "needs PostgreSQL; tests/interop/run runs it"]
    async fn a_node_with_an_old_key_file_is_kept_out() {
        let (mut place, file) = (Place::cluster(), KeyFile::new());
        let old = file.load(false);
        place.keys = file.load(false);
        let desk = place.open().await;
        desk.repository.add_key().await.unwrap();
        place.keys = old;
        assert!(matches!(place.try_open().await, Err(Error::Keys(_))));
        for keys in [file.load(true), Arc::default()] {
            place.keys = keys;
            place.open().await;
        }
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
    #[ignore = "needs PostgreSQL; tests/interop/run runs it"]
    async fn an_upload_that_a_restored_database_has_as_unfinished_keeps_its_object() {
        let place = Place::cluster();
        let before = place.open().await;
        let _acknowledged_later = before.seal(label("a"), 9).await.unwrap();
        before.node().stall();
        before.node().tamper("UPDATE nodes SET renewed = now() - interval '1 day'").await;
        let repository = Repository::join(place.cluster_config(Role::Migration, Console::new(drop))).await.unwrap();
        repository.allow_for_restore().await.unwrap();
        let after = Desk { repository, shown: Arc::default() };
        after.node().tamper("UPDATE garbage SET due = now()").await;
        after.repository.compact().await.unwrap();
        assert!(after.problems().await[0].ends_with("belongs to no batch"));
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
    #[ignore = "needs PostgreSQL; tests/interop/run runs it"]
    async fn what_a_dead_node_left_is_cleared_away_and_a_live_upload_is_not() {
        let mut place = Place::cluster();
        let other = place.open().await;
        place.lease = Duration::from_secs(2);
        let dead = place.open().await;
        let (mut left, mut live) =
            (dead.repository.begin(label("left")).await.unwrap(), other.repository.begin(label("live")).await.unwrap());
        for upload in [&mut left, &mut live] {
            upload.write(&vec![7; 5 << 20]).await.unwrap();
        }
        let in_a_bucket = u64::from(matches!(other.node().config().store, BatchStore::Bucket { .. }));
        dead.node().stall();
        other.repository.tell("never read".into()).await.unwrap();
        let rows = async |table| other.node().tamper(&format!("SELECT FROM {table}")).await;
        assert_eq!(rows("multipart_uploads").await, 2 * in_a_bucket);

        eventually(async || rows("garbage").await == 1).await;
        other.node().tamper("UPDATE garbage SET due = now()").await;
        other.node().clean().await.unwrap();
        assert_eq!(
            [rows("messages").await, rows("garbage").await, rows("multipart_uploads").await],
            [0, 0, in_a_bucket]
        );
        assert!(left.seal().await.1.is_err(), "its parts were still there");
        let (sealed, stored) = live.seal().await;
        stored.unwrap();
        other.repository.commit(vec![sealed], Vec::new()).await.unwrap();
        other.node().clean().await.unwrap();
        assert_eq!((rows("multipart_uploads").await, other.problems().await), (0, vec![]));
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
    #[ignore = "needs PostgreSQL; tests/interop/run runs it"]
    async fn upkeep_goes_on_after_a_clock_has_gone_back() {
        let place = Place::cluster();
        let desk = place.open().await;
        let (node, erased) = (desk.node(), desk.add("a", 1).await);
        desk.repository.erase(vec![erased.arrival], |_| true).await.unwrap();
        node.tamper("UPDATE garbage SET due = due + interval '1 year', listed = listed + interval '1 year'").await;
        desk.repository.compact().await.unwrap();
        assert_eq!(desk.objects().await, []);

        node.tamper("INSERT INTO receipts SELECT n, now() + n * interval '1 day' FROM generate_series(-1, 1) n").await;
        node.forget_receipts(jiff::Timestamp::now()).await.unwrap();
        assert_eq!(node.tamper("SELECT FROM receipts WHERE ticket BETWEEN -1 AND 1").await, 1);

        // More than a page of records from the future, then an old one and a new one.
        let times = "(SELECT 9000 FROM generate_series(1, 20000) UNION ALL VALUES (1000), (3000))";
        node.tamper(&format!("INSERT INTO log (vlf, time_ms, record) SELECT 'VLF1', *, '{{}}' FROM {times} t")).await;
        node.tamper("SELECT count_use('VLF1', 0, sum(octet_length(record))) FROM log").await;
        node.erase_log(jiff::Timestamp::from_second(2).unwrap()).await.unwrap();
        assert_eq!(node.tamper("SELECT FROM log WHERE time_ms < 9000").await, 1);

        node.stall();
        node.tamper("UPDATE nodes SET role = 'Migration', lease = '1s', renewed = now() + interval '1 year'").await;
        eventually(async || place.try_open().await.is_ok()).await;
    }
}
