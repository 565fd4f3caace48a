//! The paper's Algorithm 3, as a stream: sketches are added one by one, in fixed memory.

use mvsketch_common::Key;

use super::{Cell, Placement, Shape, Sketch};

/// The candidates that one bucket follows during a merge.
const SEATS: usize = 4;

/// The merge of one bucket. A key's upper bound is the sum of every part's `others`, plus its
/// lead (`upper - others`) in the parts where it was the candidate.
///
/// Up to [`SEATS`] candidates this is exact. After that a newcomer takes the weakest seat and
/// inherits its lead, since it may have been unseated before. Bounds only widen by this.
#[derive(Clone, Copy, Default)]
pub struct Ballot {
    others: u64,
    total: u64,
    leads: [u64; SEATS],
    /// One word of each seat's key, to rule out most seats without reading them.
    marks: [u64; SEATS],
    seats: [Seat; SEATS],
}

#[derive(Clone, Copy, Default)]
struct Seat {
    key: Key,
    lower: u64,
    held: u64,
}

impl Ballot {
    #[inline]
    pub fn add(&mut self, cell: &Cell) {
        self.others += cell.others;
        self.total += cell.total;
        if cell.upper == 0 {
            return;
        }
        let key = &cell.key;
        let mark = key.head ^ key.meta ^ key.tail[0] ^ key.tail[2];
        let seated =
            (0..SEATS).find(|&seat| self.marks[seat] == mark && self.seats[seat].key == *key);
        let seat = seated.unwrap_or_else(|| {
            let weakest = self.weakest();
            self.marks[weakest] = mark;
            self.seats[weakest] = Seat {
                key: *key,
                lower: 0,
                held: 0,
            };
            weakest
        });
        self.leads[seat] += cell.upper.saturating_sub(cell.others);
        self.seats[seat].lower += cell.lower;
        self.seats[seat].held += cell.held;
    }

    pub fn close(&self) -> Cell {
        let rank = |&seat: &usize| (self.leads[seat], self.seats[seat].held);
        let winner = (0..SEATS).max_by_key(rank).unwrap_or(0);
        let rivals = (0..SEATS)
            .filter(|&seat| seat != winner)
            .map(|seat| self.leads[seat]);
        let Seat { key, lower, held } = self.seats[winner];
        let upper = self.others + self.leads[winner];
        // No rival can have what is certain to be the winner's.
        let others =
            (self.others + rivals.max().unwrap_or(0)).min(self.total.saturating_sub(lower));
        Cell {
            key,
            lower,
            upper,
            others,
            held,
            total: self.total,
        }
    }

    #[inline]
    fn weakest(&self) -> usize {
        let weaker = |a: usize, b: usize| {
            std::hint::select_unpredictable(self.leads[b] < self.leads[a], b, a)
        };
        (1..SEATS).fold(0, weaker)
    }
}

pub struct Merger {
    shape: Shape,
    placement: Placement,
    ballots: Vec<Ballot>,
    total: u64,
    samples: Vec<u64>,
}

impl Merger {
    pub fn new(first: &Sketch) -> Self {
        let mut merger = Self {
            shape: first.shape,
            placement: first.placement.clone(),
            ballots: vec![Ballot::default(); first.cells.len()],
            total: 0,
            samples: vec![0; first.samples.len()],
        };
        merger.add(first);
        merger
    }

    pub fn matches(&self, sketch: &Sketch) -> bool {
        self.shape == sketch.shape && self.placement == sketch.placement
    }

    pub fn total(&self) -> u64 {
        self.total
    }

    /// # Panics
    /// When the sketch has another shape or hash: callers refuse those by name first.
    pub fn add(&mut self, sketch: &Sketch) {
        assert!(self.matches(sketch));
        for (ballot, cell) in self.ballots.iter_mut().zip(&sketch.cells) {
            ballot.add(cell);
        }
        self.total += sketch.total;
        // Samples that miss one part's traffic would mislead.
        self.samples.truncate(sketch.samples.len());
        for (sum, sample) in self.samples.iter_mut().zip(&sketch.samples) {
            *sum += sample;
        }
    }

    pub fn finish(self) -> Sketch {
        let Self {
            shape,
            placement,
            ballots,
            total,
            samples,
        } = self;
        Sketch {
            shape,
            placement,
            cells: ballots.iter().map(Ballot::close).collect(),
            total,
            samples,
        }
    }
}
