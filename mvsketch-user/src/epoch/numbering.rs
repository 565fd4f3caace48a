//! An interface is its name. A key holds a number for it, which means nothing outside its epoch,
//! so wherever two epochs meet, one's numbers are translated into the other's.

use std::collections::{BTreeMap, HashMap};

use mvsketch_common::layout::INTERFACES;
use mvsketch_common::{Field, Key};

/// From the numbers of one epoch to those of another. `None` where no number was left.
pub struct Renumbering(BTreeMap<u16, Option<u16>>);

impl Renumbering {
    /// Gives each of `theirs` a number in `ours`: its own, where that is free.
    pub fn adopt(ours: &mut BTreeMap<u16, String>, theirs: &BTreeMap<u16, String>) -> Self {
        if ours == theirs {
            return Self(BTreeMap::new());
        }
        let known = ours.iter().map(|(&number, name)| (name.clone(), number));
        let mut known: HashMap<String, u16> = known.collect();
        let mut spare = (1..INTERFACES as u16).filter(|number| !theirs.contains_key(number));
        let mut changed = BTreeMap::new();
        for (&old, name) in theirs {
            let is_free = |number: &u16| !ours.contains_key(number);
            let new = (known.get(name).copied())
                .or_else(|| Some(old).filter(is_free).or_else(|| spare.find(is_free)));
            if let Some(new) = new {
                ours.entry(new).or_insert_with(|| name.clone());
                known.insert(name.clone(), new);
            }
            if new != Some(old) {
                changed.insert(old, new);
            }
        }
        Self(changed)
    }

    pub fn changes_nothing(&self) -> bool {
        self.0.is_empty()
    }

    /// For a key of a view that has `iface`.
    pub fn key(&self, key: Key) -> Option<Key> {
        match self.0.get(&(key.get(Field::Iface) as u16)) {
            Some(new) => new.map(|new| key.with(Field::Iface, new.into())),
            None => Some(key),
        }
    }
}
