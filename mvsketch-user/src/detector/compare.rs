//! A view's changes between two epochs, whatever form its flows have in them, however they number
//! their names, and however much of each was watched.

use mvsketch_common::Key;

use super::Finding;
use super::change::{self, Changes};
use crate::epoch::{Direction, Epoch, Estimator, Excerpt, Figure, Renumbering};
use crate::view::{Names, View};

/// Where a capture begins or ends, one epoch is cut short. A flow has changed only if it has more
/// in that one, or less by this many times the share that was cut.
const BEYOND_DOUBT: f64 = 5.0;

pub struct Comparison<'a> {
    epochs: [&'a Epoch; 2],
    renumberings: [Renumbering; 2],
    stretch: f64,
}

impl<'a> Comparison<'a> {
    /// The keys of its changes have the numbers of `names`, which it adds to.
    pub fn new(epochs: [&'a Epoch; 2], names: &mut Names) -> Option<Self> {
        Some(Self {
            stretch: epochs[1].stretch_from(epochs[0])?,
            renumberings: epochs.map(|epoch| Renumbering::adopt(names, &epoch.names)),
            epochs,
        })
    }

    /// `made` is an estimator of this view that the caller has, and its epoch.
    pub fn changes(
        &self,
        direction: Option<Direction>,
        view: View,
        made: (&Epoch, &Estimator),
    ) -> Option<Changes> {
        let [earlier, later] = self.epochs.map(|epoch| epoch.lane(direction));
        let (earlier, later) = (earlier?, later?);
        let is_renumbered = self.renumberings.iter().any(|it| it.changes(view));
        let is_listed = earlier.shortlist_of(view).or(later.shortlist_of(view));
        if is_renumbered || is_listed.is_some() {
            let [before, after] = [0, 1].map(|side| self.list(side, direction, view));
            let (before, after) = (before?, after?);
            let changes = change::between_lists(&before, &after, self.stretch);
            return Some(self.doubted(changes, |key| [before.figure(key), after.figure(key)]));
        }
        let before = Estimator::of(self.epochs[0], direction, view)?;
        let after = match std::ptr::eq(made.0, self.epochs[1]) {
            true => made.1,
            false => &Estimator::of(self.epochs[1], direction, view)?,
        };
        let changes = change::between(&before, after, self.stretch);
        Some(self.doubted(changes, |key| [before.figure(key), after.figure(key)]))
    }

    fn list(&self, side: usize, direction: Option<Direction>, view: View) -> Option<Excerpt> {
        let epoch = self.epochs[side];
        let list = match epoch.lane(direction)?.shortlist_of(view) {
            Some(list) => list.amounts.clone(),
            None => Estimator::of(epoch, direction, view)?.excerpt(),
        };
        Some(list.renumbered(&self.renumberings[side]))
    }

    /// Gives up the changes that the time which nobody watched could explain.
    fn doubted(&self, mut changes: Changes, amounts: impl Fn(&Key) -> [Figure; 2]) -> Changes {
        if self.stretch == 1.0 || self.epochs[1].live {
            return changes;
        }
        let cut = 1.0 - self.stretch.min(1.0 / self.stretch);
        for Finding {
            key,
            figure: change,
        } in &mut changes.flows
        {
            let [before, after] = amounts(key).map(|figure| figure.estimate as f64);
            let (short, long) = match self.stretch < 1.0 {
                true => (after, before),
                false => (before, after),
            };
            if (long * (1.0 - BEYOND_DOUBT * cut)..=long).contains(&short) {
                *change = Figure {
                    estimate: 0,
                    lower: change.lower.min(0),
                    upper: change.upper.max(0),
                };
            }
        }
        changes
    }
}
