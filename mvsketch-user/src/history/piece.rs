//! What is remembered of one epoch, or of the sum of many.

use std::sync::Arc;
use std::time::Duration;

use super::ALLOCATION;
use super::fleet::Fleet;
use super::flows::{Flows, Numbers};
use super::patterns::KeptPatterns;
use super::span::Span;
use super::tally::{Tally, peak_seconds};
use crate::detector::Findings;
use crate::epoch::{Direction, Epoch, Estimator, Interval, Lane, Shortlist, floor, later};
use crate::report::Topic;
use crate::view::View;

/// However few flows a piece lists, it keeps so many patterns.
const FEWEST_PATTERNS: usize = 3;

#[derive(Clone)]
pub struct Piece {
    pub span: Span,
    pub setup: Arc<Setup>,
    pub fleet: Fleet,
    /// One for each direction.
    pub tallies: Box<[Tally]>,
    /// One for each of the setup's topics.
    pub flows: Box<[Flows]>,
    /// One for each direction that the setup samples.
    pub patterns: Box<[KeptPatterns]>,
}

/// What was counted, and how. A restart can change it.
#[derive(Clone, PartialEq)]
pub struct Setup {
    pub period: Duration,
    pub is_live: bool,
    pub topics: Vec<Topic>,
    pub sampled: Vec<Option<Direction>>,
}

impl Piece {
    /// It lists at most so many flows of each view. What the detector found is not sought again.
    pub fn of(epoch: &Epoch, findings: &[Findings], most: usize) -> Self {
        let (mut topics, mut flows) = (Vec::new(), Vec::new());
        for lane in &epoch.lanes {
            for view in lane.views().chain(lane.shortlists.iter().map(|it| it.0)) {
                let topic = (view, lane.direction);
                let found = (findings.iter()).find(|it| (it.view(), it.direction()) == topic);
                topics.push(topic);
                flows.push(counted(epoch, lane, view, found, most));
            }
        }
        let explained = |lane: &Lane| {
            let whole = (
                [lane.totals.packets, lane.totals.bytes],
                peak_seconds(epoch),
            );
            let patterns = KeptPatterns::of(lane.explanation.as_ref()?, whole);
            Some((lane.direction, patterns))
        };
        let (sampled, patterns): (_, Vec<_>) = epoch.lanes.iter().filter_map(explained).unzip();
        Self {
            span: Span::of(epoch),
            setup: Arc::new(Setup {
                period: epoch.period,
                is_live: epoch.live,
                topics,
                sampled,
            }),
            fleet: Fleet::of(&epoch.coverage),
            tallies: (epoch.lanes.iter().map(|lane| Tally::of(lane, epoch))).collect(),
            flows: flows.into(),
            patterns: patterns.into(),
        }
    }

    /// The sum of what `setup` names. There must be at least one piece, and each must have all that.
    pub fn sum(pieces: &[&Self], setup: Arc<Setup>, most: usize) -> Self {
        let span = (pieces.iter().map(|it| it.span)).reduce(Span::join);
        let span = span.expect("there is a piece");
        let tally = |direction| {
            let parts = pieces.iter().filter_map(|it| it.tally(direction));
            Tally::sum(&Vec::from_iter(parts))
        };
        let flows = |&topic: &Topic| {
            let parts = pieces.iter().filter_map(|it| it.flows_of(topic));
            Flows::sum(&Vec::from_iter(parts), most)
        };
        let patterns = |&direction: &Option<Direction>| {
            let parts = (pieces.iter())
                .filter_map(|it| Some((it.patterns_of(direction)?, it.tally(direction)?.traffic)));
            let whole = (tally(direction).traffic, span.seconds());
            KeptPatterns::sum(&Vec::from_iter(parts), whole)
        };
        let mut directions = Vec::from_iter(setup.topics.iter().map(|topic| topic.1));
        directions.extend(&setup.sampled);
        directions.sort();
        directions.dedup();
        Self {
            span,
            fleet: Fleet::sum(pieces.iter().map(|it| &it.fleet).collect(), setup.is_live),
            tallies: directions.into_iter().map(tally).collect(),
            flows: setup.topics.iter().map(flows).collect(),
            patterns: setup.sampled.iter().map(patterns).collect(),
            setup,
        }
    }

    /// A capture gives no epoch without packets, though that time was watched too. This stands for
    /// those just before the given one.
    pub fn silence_before(epoch: &Epoch, next: &Self) -> Option<Self> {
        let silence = Interval {
            from: epoch.coverage.silent_since?,
            to: epoch.nominal_start(),
        };
        let nothing = |lane: &Lane| {
            let direction = lane.direction;
            let lane = Lane {
                direction,
                ..Lane::default()
            };
            Tally::of(&lane, epoch)
        };
        (silence.from < silence.to && !epoch.period.is_zero()).then(|| Self {
            span: Span::of_all(silence, epoch.period),
            setup: next.setup.clone(),
            fleet: Fleet::default(),
            tallies: epoch.lanes.iter().map(nothing).collect(),
            flows: vec![Flows::default(); next.flows.len()].into(),
            patterns: vec![KeptPatterns::default(); next.patterns.len()].into(),
        })
    }

    /// The part within an interval, which is known only of a silence.
    pub fn cut_to(&self, interval: Interval) -> Option<Self> {
        let period = self.setup.period;
        let is_silent = self.tallies.iter().all(|it| it.traffic == [0, 0]);
        (is_silent && !self.setup.is_live && !period.is_zero()).then_some(())?;
        let next_start = |time| floor(later(time, period - Duration::from_nanos(1)), period);
        let part = Interval {
            from: next_start(interval.from.max(self.span.first)).max(self.span.start),
            to: next_start(interval.to.min(self.span.end)).min(self.span.end),
        };
        Some(Self {
            span: Span::of_all(part, period),
            ..self.clone()
        })
    }

    pub fn tally(&self, direction: Option<Direction>) -> Option<&Tally> {
        self.tallies.iter().find(|it| it.direction == direction)
    }

    pub fn flows_of(&self, topic: Topic) -> Option<&Flows> {
        let place = self.setup.topics.iter().position(|it| *it == topic);
        place.map(|place| &self.flows[place])
    }

    pub fn patterns_of(&self, direction: Option<Direction>) -> Option<&KeptPatterns> {
        let place = self.setup.sampled.iter().position(|it| *it == direction);
        place.map(|place| &self.patterns[place])
    }

    /// As an epoch whose views are lists, which the detector and the snapshot format both take.
    pub fn epoch(&self) -> Epoch {
        let mut numbers = Numbers::default();
        let lane = |tally: &Tally| {
            let all = self.setup.topics.iter().zip(&self.flows);
            let own = all.filter(|(topic, _)| topic.1 == tally.direction);
            let shortlists = own.map(|(&(view, _), flows)| {
                let (amounts, changes) = (flows.excerpt(view, &mut numbers), None);
                (view, Shortlist { amounts, changes })
            });
            Lane {
                direction: tally.direction,
                totals: tally.totals(),
                sketches: Vec::new(),
                shortlists: shortlists.collect(),
                explanation: (self.patterns_of(tally.direction)).map(KeptPatterns::explanation),
            }
        };
        Epoch {
            start: self.span.start,
            duration: self.span.watched,
            period: self.setup.period,
            live: self.setup.is_live,
            lanes: self.tallies.iter().map(lane).collect(),
            names: numbers.names(),
            coverage: self.fleet.coverage(self.span.start),
            ..Epoch::default()
        }
    }

    /// With so many flows of each view, unless it has hardly more.
    pub fn thinned(&self, most: usize) -> Option<Self> {
        let patterns = (most / 4).max(FEWEST_PATTERNS);
        let has_more = self.flows.iter().any(|it| it.count() > most + most / 4)
            || self.patterns.iter().any(|it| it.count() > patterns);
        has_more.then(|| Self {
            span: self.span,
            setup: self.setup.clone(),
            fleet: self.fleet.clone(),
            tallies: self.tallies.clone(),
            flows: self.flows.iter().map(|it| it.thinned(most)).collect(),
            patterns: (self.patterns.iter().map(|it| it.thinned(patterns))).collect(),
        })
    }

    /// Gives up its own copy of what a neighbour has too.
    pub fn share_with(&mut self, other: &Self) {
        self.fleet.share_with(&other.fleet);
        if self.setup == other.setup {
            self.setup = other.setup.clone();
        }
    }

    /// The memory that it takes.
    pub fn bytes(&self) -> usize {
        fn of<T>(all: &[T], bytes: fn(&T) -> usize) -> usize {
            ALLOCATION
                + size_of_val(all)
                + all.iter().map(|it| ALLOCATION + bytes(it)).sum::<usize>()
        }
        let setup = size_of::<Setup>() + self.setup.topics.capacity() * size_of::<Topic>();
        size_of::<Self>()
            + 2 * ALLOCATION
            + (setup + 4 * ALLOCATION) / Arc::strong_count(&self.setup)
            + self.fleet.bytes()
            + of(&self.tallies, Tally::bytes)
            + of(&self.flows, Flows::bytes)
            + of(&self.patterns, KeptPatterns::bytes)
    }
}

/// Sums are of what was counted, and the detector's figures are that unless a node was uneven.
fn counted(epoch: &Epoch, lane: &Lane, view: View, found: Option<&Findings>, most: usize) -> Flows {
    let keys = (view, &epoch.names);
    let is_even = lane.sketches_of(view).all(|it| it.stretch.is_none());
    if let Some(found) = found.filter(|_| is_even) {
        let flows = found.amounts.iter().map(|it| (it.key, it.figure));
        Flows::of(flows, (found.total, found.unseen as i64), keys, most)
    } else if let Some(Shortlist { amounts, .. }) = lane.shortlist_of(view) {
        let flows = amounts.flows.iter().map(|(key, figure)| (*key, *figure));
        Flows::of(flows, (amounts.total, amounts.unlisted.upper), keys, most)
    } else {
        let all = Estimator::new(lane.sketches_of(view));
        let flows = (all.candidates().into_iter()).map(|key| (key, all.counted(&key)));
        Flows::of(flows, (all.total(), all.unseen().upper), keys, most)
    }
}
