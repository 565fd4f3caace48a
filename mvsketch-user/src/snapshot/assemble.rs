//! One epoch for each interval, from files or from a stream, with a fair baseline for its changers.

use std::collections::BTreeSet;

use anyhow::Result;

use super::{Merge, Summary};
use crate::epoch::{Baseline, Epoch};

/// A snapshot that is not in memory, and where to get it.
#[derive(Clone)]
pub struct Entry<P> {
    pub summary: Summary,
    pub place: P,
}

pub trait Store<P> {
    /// Adds the snapshots to `merge`, and returns those that went in. The store decides whether a
    /// bad one is left out or is an error.
    fn merge(&mut self, entries: &[Entry<P>], merge: &mut Merge) -> Result<Vec<Entry<P>>>;
}

pub struct Assembler<P> {
    previous: Vec<Entry<P>>,
    /// Whether the detector was given the merge of `previous`.
    detector_has_it: bool,
}

impl<P> Default for Assembler<P> {
    fn default() -> Self {
        Self {
            previous: Vec::new(),
            detector_has_it: false,
        }
    }
}

impl<P: Clone> Assembler<P> {
    /// Adds to the interval before the first, which an earlier run merged.
    pub fn remember(&mut self, entry: Entry<P>) {
        self.previous.push(entry);
    }

    pub fn previous(&self) -> &[Entry<P>] {
        &self.previous
    }

    /// Merges the next interval. After an error it can be called again for the same one.
    pub fn assemble(
        &mut self,
        entries: &[Entry<P>],
        store: &mut impl Store<P>,
    ) -> Result<Option<Epoch>> {
        let (Some(mut epoch), merged) = merge(entries, store)? else {
            return Ok(None);
        };
        epoch.baseline = self.baseline(&merged, store)?;
        (self.previous, self.detector_has_it) = (merged, true);
        Ok(Some(epoch))
    }

    /// A node that is in only one of the two intervals, or for only a part of one, would show all
    /// of its flows as changers. So only the others are compared.
    fn baseline(&self, current: &[Entry<P>], store: &mut impl Store<P>) -> Result<Baseline> {
        let (Some(earlier), Some(later)) = (self.previous.first(), current.first()) else {
            return Ok(Baseline::None);
        };
        if later.summary.period_ns != 0
            && earlier.summary.slot() + earlier.summary.period() != later.summary.slot()
        {
            return Ok(Baseline::None);
        }
        let shared = &full_nodes(&self.previous) & &full_nodes(current);
        if self.detector_has_it
            && shared.len() == self.previous.len()
            && shared.len() == current.len()
        {
            return Ok(Baseline::Previous);
        }
        let of_shared = |entries: &[Entry<P>]| -> Vec<Entry<P>> {
            let is_shared = |entry: &&Entry<P>| {
                entry
                    .summary
                    .full_nodes
                    .is_some_and(|nodes| shared.contains(&(&entry.summary.node, nodes)))
            };
            entries.iter().filter(is_shared).cloned().collect()
        };
        match [
            merge(&of_shared(&self.previous), store)?,
            merge(&of_shared(current), store)?,
        ] {
            [(Some(earlier), before), (Some(later), after)]
                if before.len() == shared.len() && after.len() == shared.len() =>
            {
                Ok(Baseline::Pair(Box::new([earlier, later].map(|epoch| {
                    Epoch {
                        live: false,
                        ..epoch
                    }
                }))))
            }
            _ => Ok(Baseline::None),
        }
    }
}

fn merge<P>(
    entries: &[Entry<P>],
    store: &mut impl Store<P>,
) -> Result<(Option<Epoch>, Vec<Entry<P>>)> {
    let mut merge = Merge::default();
    let merged = store.merge(entries, &mut merge)?;
    Ok((merge.finish(), merged))
}

fn full_nodes<P>(entries: &[Entry<P>]) -> BTreeSet<(&String, u32)> {
    entries
        .iter()
        .filter_map(|entry| Some((&entry.summary.node, entry.summary.full_nodes?)))
        .collect()
}
