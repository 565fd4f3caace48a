//! Reports and patterns over some pieces.

use std::sync::Arc;

use super::piece::{Piece, Setup};
use crate::detector::{Criteria, Detector};
use crate::epoch::{Baseline, Epoch, Interval};
use crate::report::{Patterns, Report, Summed, Topic};

/// The newest piece's come first.
pub fn topics(pieces: &[Arc<Piece>]) -> Vec<Topic> {
    each_once(pieces.iter().rev().flat_map(|it| &it.setup.topics))
}

/// The sum of one view and direction, over those of the pieces that have it.
pub fn sum(pieces: &[Arc<Piece>], topic: Topic, most: usize) -> Option<Piece> {
    let own = pieces.iter().filter(|it| it.flows_of(topic).is_some());
    let own = Vec::from_iter(own.map(|it| &**it));
    let setup = Setup {
        topics: vec![topic],
        sampled: Vec::new(),
        ..(*own.last()?.setup).clone()
    };
    Some(Piece::sum(&own, setup.into(), most))
}

/// The interval that a sum's changers are against.
pub fn before(sum: &Piece) -> Interval {
    sum.span.before(sum.setup.period)
}

/// The report of a [`sum`]. It has changers if the earlier one watched as much, for about as long.
pub fn report(sum: &Piece, earlier: Option<&Piece>, criteria: &Criteria) -> Report {
    let is_fair = |it: &&Piece| !sum.setup.is_live || sum.fleet.is_comparable(&it.fleet);
    let earlier = earlier.filter(is_fair);
    // Captures too are compared as live epochs are: only where their lengths are alike.
    let side = |piece: &Piece| Epoch {
        live: true,
        ..piece.epoch()
    };
    let mut epoch = sum.epoch();
    epoch.baseline = Baseline::Pairs(Vec::from_iter(earlier.map(|it| [side(it), side(sum)])));
    let mut findings = Detector::default().find(epoch).1.remove(0);
    // A flow that only one of two lists has room for must not seem to have come or gone.
    for flow in findings.changes.iter_mut().flat_map(|it| &mut it.flows) {
        if (flow.figure.lower..=flow.figure.upper).contains(&0) {
            flow.figure.estimate = 0;
        }
    }
    let earlier = earlier.filter(|_| findings.changes.is_some());
    Report {
        summed: Some(Summed {
            end: sum.span.end,
            epochs: sum.span.epochs,
            peak: sum.tallies[0].peak,
            before: earlier.map(|it| it.span.covered()),
        }),
        ..findings.report(criteria)
    }
}

/// One for each direction that was sampled, over those of the pieces in which it was.
pub fn patterns(pieces: &[Arc<Piece>]) -> Vec<Patterns> {
    let of_direction = |direction| {
        let own = (pieces.iter()).filter(|it| it.patterns_of(direction).is_some());
        let own = Vec::from_iter(own.map(|it| &**it));
        let setup = Setup {
            topics: Vec::new(),
            sampled: vec![direction],
            ..(*own.last()?.setup).clone()
        };
        let sum = Piece::sum(&own, setup.into(), 0);
        let mut patterns = Patterns::of(&sum.epoch()).pop()?;
        patterns.end = Some(sum.span.end);
        (patterns.explanation).keep_leading(sum.tallies[0].traffic, usize::MAX);
        Some(patterns)
    };
    let mut directions = each_once(pieces.iter().flat_map(|it| &it.setup.sampled));
    directions.sort();
    directions.into_iter().filter_map(of_direction).collect()
}

fn each_once<'a, T: Copy + PartialEq + 'a>(all: impl Iterator<Item = &'a T>) -> Vec<T> {
    all.fold(Vec::new(), |mut each, it| {
        each.extend((!each.contains(it)).then_some(*it));
        each
    })
}
