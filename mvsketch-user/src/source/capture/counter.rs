//! The open epoch: exact totals, and a table for each view.

use std::sync::Arc;

use anyhow::{Context, Result};
use mvsketch_common::layout::Family;
use mvsketch_common::parser::header::{ethernet, tag};
use mvsketch_common::{Field, Key};

use super::doubts::Doubts;
use super::interface::Record;
use super::parser::{Frame, Parser, Unmeasured};
use super::segments::{Oversized, USUAL_MTU};
use super::tables::Tables;
use crate::epoch::{Lane, Totals};
use crate::sketch::{Seed, Shape};
use crate::view::View;

pub struct Counter {
    pub(super) totals: Totals,
    /// Of all the epochs so far.
    pub(super) doubts: Doubts,
    parser: Parser,
    mtu: Option<usize>,
    /// A longer frame may be an offloaded packet.
    longest_plain: u32,
    unmeasured: Vec<(Unmeasured, u64)>,
    tables: Tables,
}

impl Counter {
    pub fn new(views: &[View], shape: Shape, seed: &Arc<Seed>, decap: bool) -> Result<Self> {
        let tables = Tables::start(views, shape, seed).context("cannot start a thread")?;
        Ok(Self {
            totals: Totals::default(),
            doubts: Doubts::default(),
            parser: Parser::new(views, decap),
            mtu: None,
            longest_plain: (USUAL_MTU + ethernet::SIZE + 2 * tag::SIZE) as u32,
            unmeasured: Vec::new(),
            tables,
        })
    }

    /// Counts a packet that is larger than this as the frames that the link made of it.
    pub fn with_mtu(mut self, mtu: Option<u32>) -> Self {
        if let Some(mtu) = mtu {
            (self.mtu, self.longest_plain) = (Some(mtu as usize), mtu + ethernet::SIZE as u32);
        }
        self
    }

    pub(super) fn is_empty(&self) -> bool {
        self.totals.packets == 0
    }

    #[inline(always)]
    pub(super) fn count(&mut self, record: Record<&[u8]>) {
        let (parser, is_sampled) = (self.parser, self.doubts.repeats.wants_next());
        if is_sampled
            || record.length > self.longest_plain
            || parser
                .shortcut(
                    record,
                    #[inline(always)]
                    |family, key| self.push(family, &key, record.length),
                )
                .is_none()
        {
            std::hint::cold_path();
            self.count_any(record, is_sampled);
        }
    }

    #[inline(never)]
    fn count_any(&mut self, record: Record<&[u8]>, is_sampled: bool) {
        let Record {
            interface,
            length,
            data,
            ..
        } = record;
        let placed = |key: Key| key.with(Field::Iface, interface.number.into());
        let Some(link) = interface.link else {
            self.doubts.note_link(interface.link_type);
            return self.count_unmeasured(
                Unmeasured::UnsupportedLink,
                &placed(Key::default()),
                length,
            );
        };
        let packet = self.parser.dissect(link, Frame { data, length });
        let key = placed(packet.key);
        self.doubts.note(link, &packet);
        if let Err(reason) = packet.ip {
            return self.count_unmeasured(Unmeasured::Parser(reason), &key, length);
        }
        if is_sampled {
            self.doubts.repeats.look(record, &packet);
        }
        let (family, mtu) = (Family::of(&key), self.mtu.unwrap_or(USUAL_MTU));
        if length as usize > mtu
            && let Some(oversized) = Oversized::of(&packet, mtu)
        {
            if self.mtu.is_some() {
                return (oversized.frames(key))
                    .for_each(|(key, length)| self.push(family, &key, length));
            }
            self.doubts.offloaded += u64::from(oversized.is_surely_offloaded(mtu));
        }
        self.push(family, &key, length);
    }

    #[inline(always)]
    fn push(&mut self, family: Family, key: &Key, bytes: u32) {
        self.totals.packets += 1;
        self.totals.bytes += u64::from(bytes);
        self.tables.count(family, key, bytes);
    }

    /// Takes what was counted, and leaves the counter empty.
    pub(super) fn seal(&mut self) -> Lane {
        let mut totals = std::mem::take(&mut self.totals);
        for (reason, packets) in self.unmeasured.drain(..) {
            totals.add_unmeasured(reason.name(), packets);
        }
        Lane {
            shortlists: Vec::new(),
            direction: None,
            totals,
            sketches: self.tables.seal(),
        }
    }

    fn count_unmeasured(&mut self, reason: Unmeasured, key: &Key, bytes: u32) {
        self.push(Family::Other, key, bytes);
        match self
            .unmeasured
            .iter_mut()
            .find(|(known, _)| *known == reason)
        {
            Some((_, packets)) => *packets += 1,
            None => self.unmeasured.push((reason, 1)),
        }
    }
}
