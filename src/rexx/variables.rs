//! The variables of every active routine, and what they count for against the memory limit.
//!
//! Each PROCEDURE and external routine has a pool. An exposed name is a link to an earlier pool, so links never form
//! a cycle or outlive what they point to. The maps are trees, which shrink as variables are dropped.

use super::limits::ITEM_COST;
use std::{collections::BTreeMap, rc::Rc};

/// A variable's name, after substitution. A stem includes its period.
#[derive(Debug)]
pub enum Name<'a> {
    Simple(&'a [u8]),
    Stem(&'a [u8]),
    Compound(&'a [u8], Vec<u8>),
}

impl Name<'_> {
    /// Also the value of a variable that has none.
    pub fn spelling(&self) -> Vec<u8> {
        match self {
            Name::Simple(name) | Name::Stem(name) => name.to_vec(),
            Name::Compound(stem, tail) => [stem, &tail[..]].concat(),
        }
    }

    /// Where it is kept: in the map of a stem's tails or else in the pool's own, and under which key.
    fn place(&self) -> (Option<&[u8]>, &[u8]) {
        match self {
            Name::Simple(name) | Name::Stem(name) => (None, name),
            Name::Compound(stem, tail) => (Some(stem), tail),
        }
    }
}

#[derive(Debug)]
enum Slot {
    Value(Rc<[u8]>),
    /// A compound variable that does not take its stem's value.
    Dropped,
    /// It belongs to the pool with this index.
    Exposed(usize),
}

type Slots = BTreeMap<Box<[u8]>, Slot>;

/// A tree's smallest node has room for eleven entries.
const MAP_COST: usize = 6 * ITEM_COST;

fn cost(key: &[u8], slot: &Slot) -> usize {
    ITEM_COST + key.len() + if let Slot::Value(value) = slot { value.len() } else { 0 }
}

#[derive(Debug, Default)]
struct Pool {
    /// Simple variables and stems.
    names: Slots,
    tails: BTreeMap<Box<[u8]>, Slots>,
    bytes: usize,
}

impl Pool {
    fn slot(&self, name: &Name) -> Option<&Slot> {
        match name.place() {
            (None, key) => self.names.get(key),
            (Some(stem), key) => self.tails.get(stem).and_then(|tails| tails.get(key)).or_else(|| self.names.get(stem)),
        }
    }

    fn put(&mut self, name: &Name, slot: Option<Slot>) {
        let (stem, key) = name.place();
        let slots = match stem {
            None => &mut self.names,
            Some(stem) => self.tails.entry(stem.into()).or_insert_with(|| {
                self.bytes += MAP_COST + stem.len();
                Slots::new()
            }),
        };
        self.bytes += slot.as_ref().map_or(0, |slot| cost(key, slot));
        let old = match (slot, slots.get_mut(key)) {
            (Some(slot), Some(old)) => Some(std::mem::replace(old, slot)),
            (Some(slot), None) => slots.insert(key.into(), slot),
            (None, _) => slots.remove(key),
        };
        self.bytes -= old.map_or(0, |old| cost(key, &old));
    }

    fn take_tails(&mut self, stem: &[u8]) -> Slots {
        let Some(tails) = self.tails.remove(stem) else { return Slots::new() };
        self.bytes -= MAP_COST + stem.len() + tails.iter().map(|(key, slot)| cost(key, slot)).sum::<usize>();
        tails
    }
}

/// The variables that the running routine can see.
#[derive(Debug)]
pub struct Variables {
    /// Never empty. The last is the running routine's.
    pools: Vec<Pool>,
    bytes: usize,
}

impl Variables {
    /// `name` is in upper case and nothing in it is substituted: `REPLY.3` has the tail `3`.
    pub fn set(&mut self, name: &str, value: &[u8]) {
        let bytes = name.as_bytes();
        let name = match name.find('.').map(|period| bytes.split_at(period + 1)) {
            None => Name::Simple(bytes),
            Some((stem, [])) => Name::Stem(stem),
            Some((stem, tail)) => Name::Compound(stem, tail.to_vec()),
        };
        self.assign(&name, Some(value));
    }

    /// `stem` includes its period.
    pub fn drop_stem(&mut self, stem: &str) {
        self.assign(&Name::Stem(stem.as_bytes()), None);
    }

    pub(super) fn new() -> Self {
        Self { pools: vec![Pool::default()], bytes: 0 }
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(super) fn open_pool(&mut self) {
        self.pools.push(Pool::default());
    }

    pub(super) fn close_pool(&mut self) {
        self.bytes -= self.pools.pop().map_or(0, |pool| pool.bytes);
    }

    pub(super) fn get(&self, name: &Name) -> Option<&[u8]> {
        match self.find(self.pools.len() - 1, name) {
            (_, Some(Slot::Value(value))) => Some(value),
            _ => None,
        }
    }

    /// `None` drops the variable.
    pub(super) fn assign(&mut self, name: &Name, value: Option<&[u8]>) {
        self.assign_from(self.pools.len() - 1, name, value.map(Rc::from));
    }

    /// Links a name in the pool just opened to the caller's variable.
    pub(super) fn expose(&mut self, name: &Name) {
        let own = self.pools.len() - 1;
        let (owner, _) = self.find(own.saturating_sub(1), name);
        if owner == own || self.find(own, name).0 != own {
            return;
        }
        self.change(own, |pool| {
            if let Name::Stem(stem) = name {
                pool.take_tails(stem);
            }
            pool.put(name, Some(Slot::Exposed(owner)));
        });
    }

    /// The pool that owns a variable, and what it holds for it.
    fn find(&self, mut pool: usize, name: &Name) -> (usize, Option<&Slot>) {
        loop {
            match self.pools[pool].slot(name) {
                Some(Slot::Exposed(earlier)) => pool = *earlier,
                slot => return (pool, slot),
            }
        }
    }

    fn assign_from(&mut self, pool: usize, name: &Name, value: Option<Rc<[u8]>>) {
        let (owner, _) = self.find(pool, name);
        if let Name::Stem(stem) = name {
            for (tail, slot) in self.change(owner, |pool| pool.take_tails(stem)) {
                // A compound variable that was exposed by itself stays so, and changes with the rest.
                if let Slot::Exposed(earlier) = slot {
                    let compound = Name::Compound(stem, tail.into());
                    self.assign_from(earlier, &compound, value.clone());
                    self.change(owner, |pool| pool.put(&compound, Some(slot)));
                }
            }
        }
        self.change(owner, |pool| {
            let has_default = || name.place().0.is_some_and(|stem| pool.names.contains_key(stem));
            let slot = value.map(Slot::Value).or_else(|| has_default().then_some(Slot::Dropped));
            pool.put(name, slot);
        });
    }

    fn change<T>(&mut self, pool: usize, change: impl FnOnce(&mut Pool) -> T) -> T {
        let pool = &mut self.pools[pool];
        self.bytes -= pool.bytes;
        let result = change(pool);
        self.bytes += pool.bytes;
        result
    }
}
