//! From an embedded repository to a cluster and back.

mod on_a_cluster {
    use super::super::*;

    async fn open(embedded: &Place, cluster: &Place, to_cluster: bool) -> Result<Migration> {
        let console = Console::new(drop);
        Migration::open(
            embedded.embedded_config(console.clone()),
            cluster.cluster_config(Role::Migration, console),
            to_cluster,
        )
        .await
    }

    async fn migrate(embedded: &Place, cluster: &Place, to_cluster: bool, finish: bool) -> Result<Migrated> {
        let migration = open(embedded, cluster, to_cluster).await?;
        let migrated = migration.copy(unwatched()).await;
        if finish && migrated.is_ok() {
            migration.finish().await?;
        }
        migration.close().await.and(migrated)
    }

    /// All that it holds. This closes it.
    async fn contents(desk: Desk) -> String {
        desk.assert_sound().await;
        let (repository, notes) = (&desk.repository, desk.repository.notes("k".into(), 9).await.unwrap());
        let all =
            format!("{:?}", (desk.batches().await, notes, desk.logged().await, repository.counters().await.unwrap()));
        repository.close().await.unwrap();
        all
    }

    async fn refusal(place: &Place) -> String {
        place.try_open().await.err().unwrap().to_string()
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
    #[ignore = "needs PostgreSQL; tests/interop/run runs it"]
    async fn everything_goes_there_and_back_and_only_one_side_is_ever_served() {
        let (embedded, cluster) = (Place::embedded(), Place::cluster());
        let desk = embedded.open().await;
        for (name, size) in [("erased", 5), ("sent", 5), ("large", BLOCK + 1), ("empty", 0), ("later", 5), ("last", 5)]
        {
            desk.add(name, size).await;
        }
        desk.repository.abandon(vec![desk.seal(label("cut"), 9).await.unwrap()]).await.unwrap();
        desk.claim("sent", to("ONE")).await.delivered(Vec::new()).await.unwrap();
        desk.erase(&desk.batches().await[..1]).await;
        desk.repository.keep_notes(vec![note("k1", Some("v")), note("k2", Some("v"))]).await.unwrap();
        desk.log(1, "first");
        contents(desk).await;

        // A run that broke off, after which the source was served again.
        assert_eq!(migrate(&embedded, &cluster, true, false).await.unwrap().batches_copied, 6);
        assert!(refusal(&cluster).await.contains("unfinished migration"));
        assert!(migrate(&embedded, &cluster, false, true).await.unwrap_err().to_string().contains("unfinished copy"));
        let desk = embedded.open().await;
        desk.claim("later", to("ONE")).await.delivered(Vec::new()).await.unwrap();
        desk.erase(&desk.batches().await[4..5]).await;
        desk.store(Label { vbq: Some(vbq(2)), ..label("new") }, 3).await.unwrap();
        desk.repository.keep_note(note("k1", None)).await.unwrap();
        desk.log(2, "second");
        let before = contents(desk).await;
        let migrated = migrate(&embedded, &cluster, true, true).await.unwrap();
        assert_eq!((migrated.batches, migrated.batches_copied, migrated.log_records), (6, 1, 2));
        assert!(refusal(&embedded).await.contains("has been migrated"));
        assert!(migrate(&embedded, &cluster, true, true).await.unwrap_err().to_string().contains("migrated already"));
        assert_eq!(contents(cluster.open().await).await, before);

        let desk = cluster.open().await;
        assert!(open(&embedded, &cluster, false).await.err().unwrap().to_string().contains("stop every node"));
        assert_eq!(desk.add("ninth", BLOCK).await.number.get(), 9);
        desk.repository.deallocate("VBQ03".parse().unwrap(), false).await.unwrap();
        desk.log(3, "third");
        let before = contents(desk).await;
        assert_eq!(migrate(&embedded, &cluster, false, true).await.unwrap().batches_copied, 1);
        assert!(refusal(&cluster).await.contains("has been migrated"));
        assert_eq!(contents(embedded.open().await).await, before);
        std::fs::remove_dir_all(embedded.folder.path().join("index")).unwrap();
        assert_eq!(contents(embedded.open().await).await, before);
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
    #[ignore = "needs PostgreSQL; tests/interop/run runs it"]
    async fn a_copy_that_was_never_committed_is_made_again() {
        for to_cluster in [true, false] {
            let (embedded, cluster) = (Place::embedded(), Place::cluster());
            let desk = if to_cluster { &embedded } else { &cluster }.open().await;
            let batch = desk.add("cut", 50).await;
            contents(desk).await;
            let migration = open(&embedded, &cluster, to_cluster).await.unwrap();
            migration.copy(unwatched()).await.unwrap();
            migration.target.erase(vec![batch.arrival], |_| true).await.unwrap();
            let source = Desk { repository: migration.source.clone(), shown: Arc::default() };
            let data = source.claim("cut", Purpose::Inspect).await.reader(0).unwrap();
            drop((migration.target.copy(&batch, data, true).await.unwrap(), source));
            migration.close().await.unwrap();
            assert_eq!(migrate(&embedded, &cluster, to_cluster, true).await.unwrap().batches_copied, 1);
        }
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
    #[ignore = "needs PostgreSQL; tests/interop/run runs it"]
    async fn a_target_in_use_is_refused_and_damage_stops_the_run() {
        let (embedded, cluster) = (Place::embedded(), Place::cluster());
        let (ours, theirs) = (embedded.open().await, cluster.open().await);
        let (damaged, stranger) = (ours.add("damaged", 50).await, theirs.add("stranger", 1).await);
        ours.add("sound", 50).await;
        theirs.log(1, "theirs");
        embedded.damage(&ours, "damaged...").await;
        ours.repository.close().await.unwrap();
        drop(ours);
        contents(theirs).await;
        assert!(migrate(&embedded, &cluster, true, true).await.unwrap_err().to_string().contains("another repository"));
        let theirs = cluster.open().await;
        theirs.erase(&[stranger]).await;
        contents(theirs).await;

        assert!(
            migrate(&embedded, &cluster, true, true).await.unwrap_err().to_string().contains("#0000001 was not copied")
        );
        let ours = embedded.open().await;
        ours.erase(&[damaged]).await;
        ours.log(2, "ours");
        contents(ours).await;
        let migration = open(&embedded, &cluster, true).await.unwrap();
        assert!(refusal(&cluster).await.contains("is migrating"));
        let target = Desk { repository: migration.target.clone(), shown: Arc::default() };
        assert_eq!(cluster.damage(&target, "sound...").await, 1);
        assert!(migration.copy(unwatched()).await.unwrap_err().to_string().contains("the data of batch BOX #0000002"));
        migration.close().await.unwrap();
        assert_eq!(migrate(&embedded, &cluster, true, true).await.unwrap().batches_copied, 1);
        let desk = cluster.open().await;
        assert_eq!([desk.states().await, desk.logged().await], ["sound:CR", "theirs ours"]);
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
    #[ignore = "needs PostgreSQL; tests/interop/run runs it"]
    async fn only_one_of_two_copies_is_finished_and_an_unused_source_replaces_nothing() {
        let (east, west, cluster) = (Place::embedded(), Place::embedded(), Place::cluster());
        let desk = cluster.open().await;
        desk.erase(&[desk.add("a", 1).await]).await;
        contents(desk).await;
        assert!(migrate(&east, &cluster, true, true).await.unwrap_err().to_string().contains("never held a batch"));
        migrate(&east, &cluster, false, false).await.unwrap();
        // It broke off between closing the source and opening the target.
        let migration = open(&west, &cluster, false).await.unwrap();
        migration.copy(unwatched()).await.unwrap();
        let standing = migration.target.standing().await.unwrap();
        migration.finish().await.unwrap();
        let interface::Either::Embedded(target) = &migration.target.0 else { panic!() };
        target.set_standing(standing).await.unwrap();
        migration.close().await.unwrap();
        assert!(migrate(&east, &cluster, false, true).await.unwrap_err().to_string().contains("migrated already"));
        migrate(&west, &cluster, false, true).await.unwrap();
        assert_eq!(west.open().await.add("b", 1).await.number.get(), 2);
    }
}
