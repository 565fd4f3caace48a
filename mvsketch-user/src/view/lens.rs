//! A view's name and filters.
//!
//! Views are copied freely, so each distinct lens is stored once, for as long as the program runs.

use std::collections::BTreeSet;
use std::sync::Mutex;

use super::filter::{Filter, Test};

const LONGEST_NAME: usize = 64;
/// Snapshots bring lenses too, and must not fill the memory with them.
const MOST_STORED_BYTES: usize = 32 << 20;
const BYTES_PER_TEST: usize = 2 * size_of::<Test>();

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Lens {
    pub name: Option<String>,
    pub own: Option<Filter>,
    /// That of `--filter`, which is no part of what a view is called.
    pub common: Option<Filter>,
}

static STORED: Mutex<(BTreeSet<&Lens>, usize)> = Mutex::new((BTreeSet::new(), 0));

impl Lens {
    pub const NONE: &Self = &Self {
        name: None,
        own: None,
        common: None,
    };

    pub fn store(self) -> Result<&'static Self, String> {
        let (lenses, bytes) = &mut *STORED.lock().expect("no holder panics");
        if let Some(known) = lenses.get(&self) {
            return Ok(known);
        }
        let size = |filter: &Filter| filter.to_string().len() + filter.test.size() * BYTES_PER_TEST;
        let size = size_of::<Self>() + LONGEST_NAME + self.filters().map(size).sum::<usize>();
        if *bytes + size > MOST_STORED_BYTES {
            return Err("there have been too many different names and filters of views".into());
        }
        let stored = Box::leak(Box::new(self));
        *bytes += size;
        lenses.insert(stored);
        Ok(stored)
    }

    pub fn filters(&self) -> impl Iterator<Item = &Filter> {
        self.common.iter().chain(&self.own)
    }
}

pub fn check_name(name: &str) -> Result<(), String> {
    let is_allowed = |letter: char| letter.is_alphanumeric() || "_-.".contains(letter);
    let is_fine = name.starts_with(char::is_alphanumeric) && name.chars().all(is_allowed);
    match is_fine && name.len() <= LONGEST_NAME {
        true => Ok(()),
        false => Err(format!(
            "{name:?} is no name for a view: use up to {LONGEST_NAME} letters, digits, _, - and dots"
        )),
    }
}
