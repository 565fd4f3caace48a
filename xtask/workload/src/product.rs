//! Generated packets, as mvsketch counts them.

use mvsketch_common::Key;
use mvsketch_user::epoch::{Epoch, Lane, View};
use mvsketch_user::sketch::{Batch, Engine, Sketch, Table};

use crate::{FlowKey, Packet};

impl Packet {
    /// The whole key, as the parser would give it.
    #[inline]
    pub fn key(&self) -> Key {
        Key::v4(self.src.into(), self.dst.into())
            .with(Key::SPORT, self.sport)
            .with(Key::DPORT, self.dport)
            .with(Key::PROTO, self.proto.into())
    }

    /// The packet of an IPv4 key.
    pub fn from_key(key: &Key, bytes: u32) -> Self {
        Self {
            src: (key.head as u32).swap_bytes(),
            dst: ((key.head >> 32) as u32).swap_bytes(),
            sport: key.get(Key::SPORT),
            dport: key.get(Key::DPORT),
            proto: key.get(Key::PROTO) as u8,
            bytes,
        }
    }
}

/// The view that counts bytes by `K`.
pub fn view<K: FlowKey>() -> View {
    K::VIEW.parse().expect("the view is valid")
}

/// The packets' keys, packed as the capture reader leaves them.
pub fn batches(packets: &[Packet]) -> Vec<Batch> {
    let batch = |packets| {
        let mut batch = Batch::default();
        fill(&mut batch, packets);
        batch
    };
    packets.chunks(Batch::CAPACITY).map(batch).collect()
}

/// Counts the packets' bytes by `K`, packing their keys on the way.
pub fn count<K: FlowKey>(packets: &[Packet], engine: Engine, table: &mut Table) {
    let view = view::<K>().settings();
    let mut batch = Batch::default();
    for packets in packets.chunks(Batch::CAPACITY) {
        fill(&mut batch, packets);
        engine.count(&batch, &view, table);
    }
}

#[inline]
fn fill(batch: &mut Batch, packets: &[Packet]) {
    batch.clear();
    packets
        .iter()
        .for_each(|packet| batch.push(&packet.key(), packet.bytes));
}

/// An epoch that holds one sketch by `K`.
pub fn epoch<K: FlowKey>(sketch: Sketch) -> Epoch {
    let lane = Lane {
        sketches: vec![(view::<K>(), sketch)],
        ..Lane::default()
    };
    Epoch {
        lanes: vec![lane],
        ..Epoch::default()
    }
}
