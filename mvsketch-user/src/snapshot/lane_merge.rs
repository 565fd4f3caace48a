//! The merge of one direction: its totals, and each view's flows.

use super::limits::MAX_COUNT;
use crate::epoch::{
    Direction, Estimator, Explanation, Lane, MOST_PATTERNS, Renumbering, Shortlist, Totals,
};
use crate::sketch::{Merger, Sketch, Stretch};
use crate::view::View;

/// A view with names keeps this many flows, once its sketches have become a list.
const MOST_LISTED: usize = 16_384;

pub struct LaneMerge {
    direction: Option<Direction>,
    totals: Totals,
    views: Vec<(View, Flows)>,
    explanation: Option<Explanation>,
}

enum Flows {
    /// A merger for each shape, hash and class of stretch.
    Sketched(Vec<Merger>),
    Listed(Shortlist),
}

impl LaneMerge {
    /// An empty one, with the lane's views.
    pub fn new(lane: &Lane) -> Self {
        let sketched = lane.views().map(|view| (view, Flows::Sketched(Vec::new())));
        let listed =
            (lane.shortlists.iter()).map(|(view, _)| (*view, Flows::Listed(Shortlist::default())));
        Self {
            direction: lane.direction,
            totals: Totals::default(),
            explanation: None,
            views: sketched.chain(listed).collect(),
        }
    }

    pub fn matches(&self, lane: &Lane) -> bool {
        let is_there = |(view, flows): &(View, Flows)| {
            let is_sketched = lane.sketches_of(*view).next().is_some();
            let is_listed = lane.shortlist_of(*view).is_some();
            match flows {
                _ if view.has_names() => is_sketched || is_listed,
                Flows::Sketched(_) => is_sketched,
                Flows::Listed(_) => is_listed,
            }
        };
        self.direction == lane.direction
            && self.views.len() == lane.views().count() + lane.shortlists.len()
            && self.views.iter().all(is_there)
    }

    /// The most shapes and hashes that any view would have.
    pub fn kinds_with(&self, lane: &Lane) -> usize {
        let kinds = self.views.iter().map(|(view, flows)| {
            let mut kinds = Vec::new();
            let ours = flows.mergers().iter().map(Merger::kind);
            for kind in ours.chain(lane.sketches_of(*view).map(Sketch::kind)) {
                if !kinds.contains(&kind) {
                    kinds.push(kind);
                }
            }
            kinds.len()
        });
        kinds.max().unwrap_or(0)
    }

    pub fn has_room_for(&self, lane: &Lane) -> bool {
        let (ours, theirs) = (&self.totals, &lane.totals);
        let sketches = self.views.iter().map(|(view, flows)| {
            let added = lane.sketches_of(*view).map(|sketch| sketch.total);
            flows.mergers().iter().map(Merger::total).chain(added).sum()
        });
        sketches
            .chain([ours.packets + theirs.packets, ours.bytes + theirs.bytes])
            .all(|sum| sum <= MAX_COUNT)
    }

    /// It leaves out the totals by interface. A fleet's are too many to list, and their names say
    /// nothing without a host's.
    pub fn add(&mut self, mut lane: Lane, stretch: Stretch, renumbering: &Renumbering) {
        self.explain(&mut lane, stretch);
        self.totals.packets += lane.totals.packets;
        self.totals.bytes += lane.totals.bytes;
        let undirected = &mut self.totals.undirected_bytes;
        *undirected = undirected.saturating_add(lane.totals.undirected_bytes);
        self.totals.late = self.totals.late.saturating_add(lane.totals.late);
        for (reason, &packets) in &lane.totals.unmeasured {
            self.totals.add_unmeasured(reason, packets);
        }
        for (_, sketch) in &mut lane.sketches {
            sketch.stretch = sketch.stretch * stretch;
        }
        for (_, list) in &mut lane.shortlists {
            list.amounts.stretch(stretch);
            list.changes.take_if(|_| !stretch.is_none());
        }
        for (view, flows) in &mut self.views {
            flows.add(*view, &lane, renumbering);
        }
    }

    /// Of a node that samples nothing, only the totals are known.
    fn explain(&mut self, lane: &mut Lane, stretch: Stretch) {
        if self.explanation.is_none() && lane.explanation.is_none() {
            return;
        }
        let [ours, mut theirs] =
            [&mut self.explanation, &mut lane.explanation].map(|it| it.take().unwrap_or_default());
        // An epoch that a stall stretched has true amounts, but would give false rates.
        if stretch.least < 1.0 {
            theirs.patterns.clear();
        }
        let totals = [&self.totals, &lane.totals].map(|it| [it.packets, it.bytes]);
        self.explanation = Some(Explanation::joined([
            (&ours, totals[0]),
            (&theirs, totals[1]),
        ]));
    }

    pub fn finish(mut self) -> Lane {
        let totals = [self.totals.packets, self.totals.bytes];
        (self.explanation.iter_mut()).for_each(|it| it.keep_leading(totals, MOST_PATTERNS));
        let mut lane = Lane {
            direction: self.direction,
            totals: self.totals,
            explanation: self.explanation,
            ..Lane::default()
        };
        for (view, flows) in self.views {
            match flows {
                Flows::Sketched(mergers) => (lane.sketches)
                    .extend(mergers.into_iter().map(|merger| (view, merger.finish()))),
                Flows::Listed(list) => lane.shortlists.push((view, list)),
            }
        }
        lane
    }
}

impl Flows {
    fn mergers(&self) -> &[Merger] {
        match self {
            Self::Sketched(mergers) => mergers,
            Self::Listed(_) => &[],
        }
    }

    fn add(&mut self, view: View, lane: &Lane, renumbering: &Renumbering) {
        let list = lane.shortlist_of(view);
        // A name's number decides where its flows fall, so only a list can be renumbered.
        if let Self::Sketched(mergers) = self
            && (list.is_some() || renumbering.changes(view))
        {
            let so_far = Vec::from_iter(mergers.drain(..).map(Merger::finish));
            *self = Self::Listed(listed(&so_far));
        }
        match self {
            Self::Sketched(mergers) => {
                for sketch in lane.sketches_of(view) {
                    match mergers.iter_mut().find(|merger| merger.takes(sketch)) {
                        Some(merger) => merger.add(sketch),
                        None => mergers.push(Merger::new(sketch)),
                    }
                }
            }
            Self::Listed(sum) if view.has_names() => {
                let list = list.cloned();
                let list = list.unwrap_or_else(|| listed(lane.sketches_of(view)));
                sum.add(&list.renumbered(renumbering));
                sum.amounts.truncate(MOST_LISTED);
            }
            Self::Listed(sum) => list.into_iter().for_each(|list| sum.add(list)),
        }
    }
}

fn listed<'a>(sketches: impl IntoIterator<Item = &'a Sketch>) -> Shortlist {
    Shortlist {
        amounts: Estimator::new(sketches).excerpt(),
        changes: None,
    }
}
