//! What happened at any time in the last day, in a fixed amount of memory.
//!
//! Each epoch becomes a [`piece`]: its totals, its patterns and lists of its flows. Pieces add up
//! into the [`tree`]s of a [`forest`], and give up [`detail`] as they age. An [`answer`] is the sum
//! of the fewest that cover an interval. The [`store`] keeps them across restarts.

mod answer;
mod detail;
mod fleet;
mod flows;
mod forest;
mod patterns;
mod piece;
mod span;
mod store;
mod sum;
mod tally;
mod timeline;
mod tree;

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use jiff::Timestamp;

pub use store::{Shelf, Store};
pub use sum::Sum;
pub use timeline::{Chart, Course, Step, Timeline};

use self::forest::Forest;
use self::piece::Piece;
use crate::context::Stop;
use crate::detector::{Criteria, Findings, Outcome};
use crate::epoch::{Epoch, Interval, earlier, later};
use crate::report::{Patterns, Report, Topic};

/// What the allocator takes for each block, beyond its contents.
const ALLOCATION: usize = 16;
/// Of each view in a piece: all that a sketch of the default shape holds.
const MOST_FLOWS: usize = 4096;
/// For so long after the start, a question waits for what an earlier run stored.
const RESTORING: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// How far back it remembers. Zero turns it off.
    pub span: Duration,
    /// In bytes.
    pub memory: u64,
}

/// Clones share their state. A question holds the lock only to pick its pieces.
#[derive(Clone)]
pub struct History(Arc<Shared>);

struct Shared {
    limits: Limits,
    forest: Mutex<Forest>,
    /// The latest epoch's.
    criteria: Mutex<Criteria>,
    /// What is requested once there is nothing more to restore, and when that began.
    restored: Mutex<Option<(Stop, Instant)>>,
}

impl Limits {
    pub const DAY: Self = Self {
        span: Duration::from_secs(86_400),
        memory: 64 << 20,
    };
    /// For captures, however long they are.
    pub const ALL_TIME: Self = Self {
        span: Duration::MAX,
        ..Self::DAY
    };
    pub const LEAST_MEMORY: u64 = 1_000_000;

    /// The rest is for making sums, and for the holes that the allocator is left with.
    fn budget(&self) -> usize {
        usize::try_from(self.memory / 4 * 3).unwrap_or(usize::MAX)
    }

    /// The flows that a new piece lists of each of so many views.
    fn most_flows(&self, topics: usize) -> usize {
        (self.budget() / 1536 / topics.max(3)).min(MOST_FLOWS)
    }

    /// What stands for an epoch, and the flows that each may list. There is none for totals alone,
    /// as when a switch's counter wrapped.
    fn pieces(&self, epoch: &Epoch, findings: &[Findings]) -> (Vec<Piece>, usize) {
        let lanes = epoch.lanes.iter();
        let topics = lanes
            .map(|it| it.views().count() + it.shortlists.len())
            .sum();
        let most = self.most_flows(topics);
        let piece = Piece::of(epoch, findings, most);
        let silence = Piece::silence_before(epoch, &piece);
        let pieces = silence.into_iter().chain([piece]).filter(|_| topics > 0);
        (pieces.collect(), most)
    }
}

impl History {
    pub fn new(limits: Limits, criteria: Criteria) -> Self {
        Self(Arc::new(Shared {
            limits,
            forest: Forest::new(limits.span, limits.budget()).into(),
            criteria: criteria.into(),
            restored: Mutex::default(),
        }))
    }

    pub fn limits(&self) -> Limits {
        self.0.limits
    }

    /// Remembers the next epoch.
    pub fn add(&self, outcome: &Outcome) {
        if self.0.limits.span.is_zero() {
            return;
        }
        lock(&self.0.criteria).clone_from(&outcome.criteria);
        let (pieces, most) = self.0.limits.pieces(&outcome.epoch, &outcome.findings);
        let mut forest = lock(&self.0.forest);
        pieces.into_iter().for_each(|it| forest.push(it, most));
    }

    /// From the oldest epoch's start to the newest one's end, if there is any. Like every error
    /// here, the one that says that the history is off is for the asker.
    pub fn remembered(&self) -> Result<Option<Interval>, String> {
        if self.0.limits.span.is_zero() {
            return Err("this daemon keeps no history, since it has --history 0".into());
        }
        let restored = lock(&self.0.restored).clone();
        if let Some((restored, began)) = restored {
            restored.wait(RESTORING.saturating_sub(began.elapsed()));
        }
        Ok(lock(&self.0.forest).remembered())
    }

    /// The views and directions that are remembered, the current ones first.
    pub fn topics(&self) -> Vec<Topic> {
        answer::topics(&self.select(Interval::ALL, |_| true))
    }

    /// One for each view and direction, with changers against the interval before.
    pub fn reports(&self, interval: Interval) -> Result<Vec<Report>, String> {
        let (pieces, criteria) = (self.asked(interval)?, self.criteria());
        let report = |topic| {
            let sum = answer::sum(&pieces, topic, MOST_FLOWS)?;
            let before = answer::before(&sum);
            let mut earlier = self.select(before, |_| true);
            // After a step of the clock, one piece can lie in both.
            earlier.retain(|it| it.span.last < before.to);
            let earlier = answer::sum(&earlier, topic, MOST_FLOWS);
            Some(answer::report(&sum, earlier.as_ref(), &criteria))
        };
        Ok((answer::topics(&pieces).into_iter().filter_map(report)).collect())
    }

    /// One for each direction that was sampled.
    pub fn patterns(&self, interval: Interval) -> Result<Vec<Patterns>, String> {
        Ok(answer::patterns(&self.asked(interval)?))
    }

    /// There are none only before the first epoch.
    fn asked(&self, interval: Interval) -> Result<Vec<Arc<Piece>>, String> {
        let remembered = self.remembered()?;
        let pieces = self.covering(interval);
        match remembered.filter(|_| pieces.is_empty()) {
            None => Ok(pieces),
            Some(all) if all.from < interval.from && interval.to < all.to => Err(format!(
                "no epoch {interval} is remembered: nothing was watched then"
            )),
            Some(all) => Err(format!(
                "no epoch {interval} is remembered: the history reaches {all}"
            )),
        }
    }

    /// The fewest pieces. An interval in which no epoch starts gets the one around its middle.
    fn covering(&self, interval: Interval) -> Vec<Arc<Piece>> {
        let pieces = self.select(interval, |_| true);
        match pieces.is_empty() {
            true => Vec::from_iter(self.leaf_at(later(interval.from, interval.length() / 2))),
            false => pieces,
        }
    }

    fn select(&self, interval: Interval, is_fine: impl Fn(&Piece) -> bool) -> Vec<Arc<Piece>> {
        lock(&self.0.forest).select(interval, is_fine)
    }

    fn leaf_at(&self, time: Timestamp) -> Option<Arc<Piece>> {
        let forest = lock(&self.0.forest);
        let horizon = earlier(forest.trees.last()?.piece.span.end, self.0.limits.span);
        let leaf = forest.trees.iter().rev().find_map(|it| it.leaf_at(time));
        leaf.filter(|_| time >= horizon).cloned()
    }

    fn criteria(&self) -> Criteria {
        lock(&self.0.criteria).clone()
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().expect("no holder panics")
}
