//! The daemon's side of the maps: swapping the banks, and reading the closed one.

mod links;
mod mapping;
mod seal;

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use anyhow::{Context, Result};
use aya::Ebpf;
use aya::maps::{Array, ArrayOfMaps, MapData};
use mvsketch_common::layout::{self, Control, Tile};
use mvsketch_common::parser::Reason;

pub use links::SharedLinks;
pub use seal::seal;

use self::links::Roster;
use self::mapping::Mapping;
use super::Plan;
use crate::epoch::{Epoch, Lane, Totals, Traffic};
use crate::sketch::Seed;

pub struct Banks {
    plan: Plan,
    seed: Arc<Seed>,
    control: Arc<Mapping<Control>>,
    totals: Mapping<layout::Totals>,
    tiles: Mapping<Tile>,
    links: SharedLinks,
    barrier: ArrayOfMaps<MapData, Array<MapData, u32>>,
    barrier_entry: Array<MapData, u32>,
}

impl Banks {
    /// Takes the maps out of an object whose programs are loaded.
    pub(super) fn take(object: &mut Ebpf, plan: Plan, seed: Arc<Seed>) -> Result<Self> {
        let mut map = |name| {
            object
                .take_map(name)
                .with_context(|| format!("the eBPF object lacks {name}"))
        };
        let control = Arc::new(Mapping::new(map("CONTROL")?, 1)?);
        Ok(Self {
            totals: Mapping::new(map("TOTALS")?, plan.lanes())?,
            tiles: Mapping::new(map("TILES")?, plan.tiles())?,
            links: SharedLinks::new(control.clone(), map("MORE_LINKS")?.try_into()?),
            barrier: map("BARRIER")?.try_into()?,
            barrier_entry: Array::create(1, 0)?,
            control,
            plan,
            seed,
        })
    }

    pub fn links(&self) -> SharedLinks {
        self.links.clone()
    }

    /// Opens the other bank, then reads and clears this one. The epoch has no times yet.
    pub fn swap(&mut self) -> Result<Epoch> {
        // SAFETY: the word is aligned and mapped, and the programs only read it.
        let open_lane = unsafe { AtomicU32::from_ptr(&raw mut (*self.control.first()).open_lane) };
        let closed =
            open_lane.fetch_xor(self.plan.lanes_per_bank() as u32, Ordering::SeqCst) as usize;
        // This returns after an RCU grace period, when no program can still be in the closed bank.
        self.barrier
            .set(0, &self.barrier_entry, 0)
            .context("cannot wait for the running programs")?;

        let roster = self.links.next_roster();
        let Plan { cpus, shape, .. } = self.plan;
        let (per_lane, per_sketch) = (self.plan.tiles_per_lane(), self.plan.tiles_per_sketch());
        let mut lanes = Vec::new();
        for (&direction, first) in self.plan.directions.iter().zip((closed..).step_by(cpus)) {
            // SAFETY: these lanes are in the closed bank, which only this call touches.
            let (counts, tiles) = unsafe {
                (
                    self.totals.slice(first, cpus),
                    self.tiles.slice(first * per_lane, cpus * per_lane),
                )
            };
            let mut totals = Totals {
                links: roster.idle_links(),
                ..Totals::default()
            };
            // A CPU that saw no packet has empty sketches, and most CPUs of a large host see none.
            let per_cpu = counts.iter_mut().zip(tiles.chunks_exact_mut(per_lane));
            let mut busy: Vec<&mut [Tile]> = per_cpu
                .filter_map(|(counts, tiles)| drain(counts, &roster, &mut totals).then_some(tiles))
                .collect();
            let sketches = self.plan.views.iter().enumerate().map(|(index, &view)| {
                let parts = busy
                    .iter_mut()
                    .map(|tiles| &mut tiles[index * per_sketch..][..per_sketch]);
                (
                    view,
                    seal(parts.collect(), &view.settings(), shape, self.seed.clone()),
                )
            });
            lanes.push(Lane {
                direction: Some(direction),
                sketches: sketches.collect(),
                shortlists: Vec::new(),
                totals,
            });
        }
        Ok(Epoch {
            lanes,
            link_names: roster.names,
            ..Epoch::default()
        })
    }
}

/// Moves one CPU's counts into `totals`, and says whether there were any.
fn drain(counts: &mut layout::Totals, roster: &Roster, totals: &mut Totals) -> bool {
    let before = totals.packets;
    for (&number, name) in &roster.names {
        let Traffic { packets, bytes } = std::mem::take(&mut counts.links[usize::from(number)]);
        if packets > 0 {
            let link = totals.links.entry(name.clone()).or_default();
            (link.packets, link.bytes) = (link.packets + packets, link.bytes + bytes);
            (totals.packets, totals.bytes) = (totals.packets + packets, totals.bytes + bytes);
        }
    }
    for (reason, packets) in Reason::ALL.iter().zip(&mut counts.unmeasured) {
        totals.add_unmeasured(reason.name(), std::mem::take(packets));
    }
    totals.packets > before
}
