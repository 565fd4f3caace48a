//! The daemon's side of the maps: swapping the banks, and reading the closed one.

mod control;
mod interfaces;
mod mapping;

use std::sync::Arc;

use anyhow::{Context, Result};
use aya::Ebpf;
use aya::maps::{Array, ArrayOfMaps, MapData};
use mvsketch_common::layout::{BANKS, Head};
use mvsketch_common::parser::Reason;

pub use interfaces::SharedInterfaces;

use self::control::Control;
use self::interfaces::Roster;
use self::mapping::Mapping;
use super::Plan;
use crate::epoch::{Epoch, Lane, Totals, Traffic};
use crate::sketch::{Layout, Seed, Tiles};
use crate::view::{Names, View};

pub struct Banks {
    plan: Plan,
    seed: Arc<Seed>,
    control: Arc<Control>,
    layouts: Vec<Layout>,
    tiles: Mapping,
    interfaces: SharedInterfaces,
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
        let control = Arc::new(Control::new(map(".bss")?)?);
        Ok(Self {
            layouts: plan.layouts(),
            tiles: Mapping::new(map("TILES")?, &plan)?,
            interfaces: SharedInterfaces::new(
                control.clone(),
                map("MORE_INTERFACES")?.try_into()?,
                map("DETOURS")?.try_into()?,
                View::reserved(&plan.views).interfaces,
            ),
            barrier: map("BARRIER")?.try_into()?,
            barrier_entry: Array::create(1, 0)?,
            control,
            plan,
            seed,
        })
    }

    pub fn interfaces(&self) -> SharedInterfaces {
        self.interfaces.clone()
    }

    /// Opens the other bank, then reads and clears this one. The epoch has no times yet.
    pub fn swap(&mut self) -> Result<Epoch> {
        let closed = self.control.switch_banks()?;
        // This returns after an RCU grace period, when no program can still be in the closed bank.
        self.barrier
            .set(0, &self.barrier_entry, 0)
            .context("cannot wait for the running programs")?;

        let roster = self.interfaces.next_roster();
        let mut lanes = Vec::new();
        for (nth, &direction) in self.plan.directions.iter().enumerate() {
            let first = nth * self.plan.shards_per_direction() + closed;
            // SAFETY: these shards are in the closed bank, which only this call touches.
            let per_cpu = unsafe { self.tiles.shards(first, BANKS) }.take(self.plan.cpus);
            let mut totals = Totals {
                interfaces: roster.idle_interfaces(),
                ..Totals::default()
            };
            // A CPU that saw no packet has empty sketches, and most CPUs of a large host see none.
            let mut busy: Vec<Tiles> = per_cpu
                .filter_map(|mut shard| {
                    drain(shard.head(), &roster, &mut totals).then_some(shard.tiles)
                })
                .collect();
            let sketches = (self.layouts.iter())
                .map(|layout| (layout.view, layout.seal(&mut busy, self.seed.clone())));
            lanes.push(Lane {
                direction: Some(direction),
                sketches: sketches.collect(),
                shortlists: Vec::new(),
                totals,
            });
        }
        Ok(Epoch {
            lanes,
            names: Names {
                interfaces: roster.names,
                ..Names::default()
            },
            ..Epoch::default()
        })
    }
}

/// Moves one CPU's counts into `totals`, and says whether there were any.
fn drain(counts: &mut Head, roster: &Roster, totals: &mut Totals) -> bool {
    let before = totals.packets;
    for (&number, name) in &roster.names {
        let Traffic { packets, bytes } =
            std::mem::take(&mut counts.interfaces[usize::from(number)]);
        if packets > 0 {
            let interface = totals.interfaces.entry(name.clone()).or_default();
            (interface.packets, interface.bytes) =
                (interface.packets + packets, interface.bytes + bytes);
            (totals.packets, totals.bytes) = (totals.packets + packets, totals.bytes + bytes);
        }
    }
    for (reason, packets) in Reason::ALL.iter().zip(&mut counts.unmeasured) {
        totals.add_unmeasured(reason.name(), std::mem::take(packets));
    }
    totals.packets > before
}
