use super::*;
use entry::identify;
use index::{Index, Run};

/// Every pair, the totals among them.
fn pairs(index: &Index) -> Vec<(sled::IVec, sled::IVec)> {
    index.0.range("".into()..=(&[0xFF]).into()).map(Result::unwrap).collect()
}

/// Batches of every kind of key and in every phase, whose latest records lie in no order, and notes.
async fn stir(bench: &Bench, dice: &mut Dice, unfinished: &mut Vec<Upload>) {
    for _ in 0..150 {
        let label = Label {
            mailbox: format!("BOX{}", "X".repeat(dice.below(3))).parse().unwrap(),
            full_name: (dice.below(3) == 0).then(|| format!("a longer name {}", dice.below(9))),
            vbq: Some(vbq(1 + dice.below(2) as u8)),
            ..label(&format!("b{}", dice.below(40)))
        };
        match dice.below(30) {
            0 => unfinished.push(bench.repository.begin(label).await.unwrap()),
            size => drop(bench.store(label, size - 1).await.unwrap()),
        }
        let value = (dice.below(4) > 0).then(|| "v".repeat(dice.below(300)));
        bench.repository.keep_note(Note { key: dice.below(60).to_string(), value }).await.unwrap();
    }
    let all = bench.batches().await;
    let mut some = || Vec::from_iter(all.iter().filter(|_| dice.below(4) == 0).cloned());
    bench.repository.change_flags(arrivals(&some()), |flags| flags | Flags::TRANSMITTED).await.unwrap();
    bench.erase(&some()).await;
}

#[tokio::test]
async fn an_index_made_in_bulk_is_the_one_that_was_kept_up_entry_by_entry() {
    let bench = Bench::keyed(SimulatedDisk::default(), KeyFile::new().load(false)).await.unwrap();
    let (store, mut dice, mut unfinished) = (&bench.repository.embedded().store, Dice(3), Vec::new());
    for compacted in [false, true] {
        if compacted {
            bench.compact_journal().await.unwrap();
        }
        stir(&bench, &mut dice, &mut unfinished).await;
        let (kept, totals) = (pairs(&store.index), store.state.lock().totals.clone());
        assert!(kept.len() > 500 && store.index.walk(&Run::unsettled(), Arrival(0)).count() > 0);
        for size in [1, 17, 1000] {
            let folder = TempDir::new().unwrap();
            let index = Index(tree::Tree::create(folder.path(), &store.files).unwrap());
            let (rebuilt, damage) = index.rebuild(&store.journal, totals.first_file(), size).unwrap();
            assert!(damage.is_empty() && pack(&rebuilt) == pack(&totals), "{rebuilt:?} is not {totals:?}");
            assert!(pairs(&index) == kept, "in parts of {size}");
            index.flush().unwrap();
            assert!(kept.iter().all(|(key, value)| index.0.get(key).unwrap().as_ref() == Some(value)));
        }
    }
}

#[tokio::test]
async fn a_record_is_identified_without_being_decoded() {
    let bench = Bench::new().await;
    let mut record = bench.repository.embedded().store.record(bench.add("a", 1).await.arrival).unwrap().unwrap();
    for (arrival, number) in [(0, 1), (200, 70_000), (1 << 40, 9_999_999)] {
        let identity = (Arrival(arrival), number.try_into().unwrap());
        (record.batch.arrival, record.batch.number) = identity;
        assert_eq!(identify(&pack(&Entry::Batch(record.clone().into()))), Some(identity));
    }
    assert_eq!(identify(&pack(&Entry::Removed(Arrival(1)))), None);
}

#[tokio::test]
async fn only_a_power_cut_while_it_is_open_costs_the_index() {
    let mut bench = Bench::new().await;
    bench.add("a", 1).await;
    for (closed, power_cut, rebuilds) in [(false, true, 1), (false, false, 0), (true, true, 0), (false, true, 1)] {
        if closed {
            bench.repository.close().await.unwrap();
        }
        let disk = if power_cut { bench.disk.after_power_cut(|| false) } else { bench.disk.after_kill() };
        bench = bench.reopen_on(disk).await.unwrap();
        assert_eq!((bench.states().await.as_str(), bench.said("RST006I")), ("a:CR", rebuilds));
    }
}
