//! One sketch from the tiles of many CPUs.

use std::sync::Arc;

use mvsketch_common::SAMPLES;
use mvsketch_common::layout::{TILE_BUCKETS, Tile, ViewSettings};

use crate::sketch::{Ballot, Cell, Placement, Seed, Shape, Sketch};

/// Buckets merged at a time: few enough for their ballots to stay in the cache, and enough for
/// the prefetcher to follow each CPU's run of them. It divides a tile.
const RUN: usize = 512;

/// Merges each CPU's tiles of one view, and clears them. Tails need no clearing.
pub fn seal(
    mut parts: Vec<&mut [Tile]>,
    view: &ViewSettings,
    shape: Shape,
    seed: Arc<Seed>,
) -> Sketch {
    let mut cells = Vec::with_capacity(shape.buckets());
    let mut ballots = Vec::new();
    for start in (0..shape.buckets()).step_by(RUN) {
        let (tile, first, length) = (
            start / TILE_BUCKETS,
            start % TILE_BUCKETS,
            RUN.min(shape.buckets() - start),
        );
        if let [only] = &mut parts[..] {
            cells.extend(take(&mut only[tile], first, length, view));
            continue;
        }
        ballots.resize(length, Ballot::default());
        for part in &mut parts {
            for (ballot, cell) in ballots
                .iter_mut()
                .zip(take(&mut part[tile], first, length, view))
            {
                ballot.add(&cell);
            }
        }
        cells.extend(ballots.drain(..).map(|ballot| ballot.close()));
    }
    let mut samples = vec![0; SAMPLES];
    for part in &mut parts {
        for (sum, sample) in samples.iter_mut().zip(&mut part[0].samples) {
            *sum += std::mem::take(sample);
        }
    }
    let total = cells[..shape.width].iter().map(|cell| cell.total).sum();
    Sketch {
        shape,
        placement: Placement::Keyed(seed),
        cells,
        total,
        samples,
    }
}

#[inline]
fn take(
    tile: &mut Tile,
    first: usize,
    length: usize,
    view: &ViewSettings,
) -> impl Iterator<Item = Cell> {
    let buckets = tile.buckets[first..][..length].iter_mut();
    buckets.zip(&tile.tails[first..]).map(|(bucket, tail)| {
        let cell = Cell::seal(&std::mem::take(bucket), tail);
        Cell {
            key: view.unpack(cell.key),
            ..cell
        }
    })
}
