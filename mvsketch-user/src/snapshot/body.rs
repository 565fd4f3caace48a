//! A snapshot's flows: each lane's sketches, then its shortlists, in the header's order.

use anyhow::{Context, Result, ensure};

use super::header::{Hash, Header, SketchHeader};
use super::limits::MAX_COUNT;
use super::words::{KeyWords, Reader, Writer};
use crate::epoch::{Epoch, Excerpt, Figure, Shortlist};
use crate::sketch::{Cell, CrcInput, Placement, Seeds, Sketch};

const EMPTY: u64 = 0;
/// A bucket that knows no more than the paper's, which two numbers describe.
const PLAIN: u64 = 1;
const FULL: u64 = 2;

pub fn encode(epoch: &Epoch) -> Vec<u8> {
    let mut out = Writer::default();
    for lane in &epoch.lanes {
        for (view, sketch) in &lane.sketches {
            let stored = KeyWords::new(view);
            sketch
                .cells
                .iter()
                .for_each(|cell| write_cell(&mut out, cell, stored));
            sketch
                .slices
                .iter()
                .for_each(|&counter| out.number(counter));
        }
        for (view, shortlist) in &lane.shortlists {
            let stored = KeyWords::new(view);
            write_list(&mut out, &shortlist.amounts, stored);
            out.number(shortlist.changes.is_some().into());
            shortlist
                .changes
                .iter()
                .for_each(|changes| write_list(&mut out, changes, stored));
        }
    }
    out.0
}

pub fn decode(header: &Header, body: &[u8], seeds: &Seeds) -> Result<Epoch> {
    let (mut input, mut lanes) = (Reader(body), Vec::new());
    for described in &header.lanes {
        let mut lane = described.lane();
        for sketch in &described.sketches {
            let placement = match sketch.hash {
                Hash::Keyed => seeds.placement(header.seed_of(sketch).unwrap_or_default()),
                Hash::CrcSrc => Placement::Crc(CrcInput::Src),
                Hash::CrcDst => Placement::Crc(CrcInput::Dst),
                Hash::CrcFlow => Placement::Crc(CrcInput::FiveTuple),
            };
            let read = read_sketch(&mut input, sketch, placement);
            lane.sketches.push((
                sketch.view,
                read.with_context(|| format!("the sketch of {} does not add up", sketch.view))?,
            ));
        }
        for &view in &described.shortlists {
            lane.shortlists.push((
                view,
                read_shortlist(&mut input, KeyWords::new(&view))
                    .with_context(|| format!("the list of {view} does not add up"))?,
            ));
        }
        lanes.push(lane);
    }
    ensure!(
        input.0.is_empty(),
        "its body is longer than its header says"
    );
    Ok(header.epoch(lanes))
}

fn plain(key: mvsketch_common::Key, lower: u64, others: u64) -> Option<Cell> {
    let upper = lower.checked_add(others)?;
    Some(Cell {
        key,
        lower,
        upper,
        others,
        held: upper,
        total: upper.checked_add(others)?,
    })
}

fn write_cell(out: &mut Writer, cell: &Cell, stored: KeyWords) {
    if *cell == Cell::default() {
        return out.number(EMPTY);
    }
    let is_plain = plain(cell.key, cell.lower, cell.others) == Some(*cell);
    out.number(if is_plain { PLAIN } else { FULL });
    out.key(&cell.key, stored);
    let numbers = [cell.lower, cell.others, cell.upper, cell.held, cell.total];
    numbers[..if is_plain { 2 } else { 5 }]
        .iter()
        .for_each(|&number| out.number(number));
}

#[inline]
fn read_cell(input: &mut Reader, stored: KeyWords) -> Option<Cell> {
    match input.number()? {
        EMPTY => Some(Cell::default()),
        PLAIN => plain(input.key(stored)?, input.number()?, input.number()?),
        FULL => {
            let (key, lower, others) = (input.key(stored)?, input.number()?, input.number()?);
            let (upper, held, total) = (input.number()?, input.number()?, input.number()?);
            (lower <= upper && upper.max(others).max(held) <= total).then_some(Cell {
                key,
                lower,
                upper,
                others,
                held,
                total,
            })
        }
        _ => None,
    }
}

fn read_sketch(input: &mut Reader, header: &SketchHeader, placement: Placement) -> Option<Sketch> {
    let (shape, total, stored) = (header.shape(), header.total, KeyWords::new(&header.view));
    let mut cells = Vec::with_capacity(shape.buckets());
    for _ in 0..shape.rows {
        let mut left = total;
        for _ in 0..shape.width {
            let cell = read_cell(input, stored)?;
            left = left.checked_sub(cell.total)?;
            cells.push(cell);
        }
        (left == 0).then_some(())?;
    }
    let slices: Vec<u64> = (0..header.slice_counters)
        .map(|_| input.number())
        .collect::<Option<_>>()?;
    slices
        .iter()
        .try_fold(total, |left, &counter| left.checked_sub(counter))?;
    Some(Sketch {
        shape,
        placement,
        cells,
        total,
        slices,
        stretch: header.stretch,
    })
}

fn write_list(out: &mut Writer, list: &Excerpt, stored: KeyWords) {
    let figure = |out: &mut Writer, figure: &Figure| {
        [figure.estimate, figure.lower, figure.upper].map(|number| out.signed(number))
    };
    out.number(list.total);
    figure(out, &list.unlisted);
    out.number(list.flows.len() as u64);
    for (key, flow) in &list.flows {
        out.key(key, stored);
        figure(out, flow);
    }
}

fn read_shortlist(input: &mut Reader, stored: KeyWords) -> Option<Shortlist> {
    let amounts = read_list(input, stored)?;
    let changes = if input.number()? == 0 {
        None
    } else {
        Some(read_list(input, stored)?)
    };
    Some(Shortlist { amounts, changes })
}

fn read_list(input: &mut Reader, stored: KeyWords) -> Option<Excerpt> {
    let figure = |input: &mut Reader| {
        let [estimate, lower, upper] = [input.signed()?, input.signed()?, input.signed()?];
        let order = [
            -(MAX_COUNT as i64),
            lower,
            estimate,
            upper,
            MAX_COUNT as i64,
        ];
        order.is_sorted().then_some(Figure {
            estimate,
            lower,
            upper,
        })
    };
    let (total, unlisted) = (
        input.number().filter(|&total| total <= MAX_COUNT)?,
        figure(input)?,
    );
    let flows = (0..input.number()?)
        .map(|_| Some((input.key(stored)?, figure(input)?)))
        .collect::<Option<_>>()?;
    Some(Excerpt {
        flows,
        unlisted,
        total,
    })
}
