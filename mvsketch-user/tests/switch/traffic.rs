//! Generated traffic, as the model's packets and as frames.

use std::collections::HashMap;
use std::net::Ipv4Addr;

use fastrand::Rng;
use mvsketch_common::parser;
use mvsketch_p4_model::{FiveTuple, Packet, Program, Reason};
use workload::frames::{ETHERNET_BYTES, IPV4, VLAN, ethernet, ip, tag};

/// 192.0.2.1:443 to 198.51.100.2:50000, TCP.
pub const PLANTED: FiveTuple = FiveTuple {
    src: 0xc000_0201,
    dst: 0xc633_6402,
    ports: 443 << 16 | 50_000,
    proto: 6,
};

/// Flows of very unequal size that send in trains, which is what makes late second passes bite.
/// The commonest has the all-zero key, and others differ from one another in a single field.
pub fn trains(rng: &mut Rng, flows: u32, packets: usize) -> Vec<Packet> {
    let mut traffic = Vec::new();
    while traffic.len() < packets {
        let rank = f64::from(flows).powf(rng.f64()) as u32 - 1;
        let flow = match rank {
            0 => FiveTuple::default(),
            _ => FiveTuple {
                src: (rank / 2).wrapping_mul(0x9e37_79b1),
                dst: 0xcb00_7100 + rank % 3,
                ports: rank % 5 * 0x1_0003,
                proto: [6, 17][rank as usize % 2],
            },
        };
        for _ in 0..rng.u32(1..8) {
            let length = if rng.bool() { 1500 } else { rng.u32(60..300) };
            traffic.push(Packet {
                flow: Ok(flow),
                length,
            });
        }
    }
    traffic.truncate(packets);
    traffic
}

/// The true amount of each key.
pub fn truth(program: Program, traffic: &[Packet]) -> HashMap<FiveTuple, u64> {
    let mut amounts = HashMap::new();
    for packet in traffic {
        if let Ok(flow) = packet.flow {
            *amounts.entry(program.key(flow)).or_default() +=
                u64::from(program.amount(packet.length));
        }
    }
    amounts
}

pub fn frame(packet: &Packet) -> Vec<u8> {
    let flow = packet.flow.expect("generated packets have keys");
    Shape::default().frame(flow, packet.length as usize)
}

/// The ways in which a frame can differ from the plainest.
#[derive(Default)]
struct Shape {
    tags: usize,
    option_words: usize,
    fragment: u16,
    ip_length: Option<u16>,
}

impl Shape {
    fn frame(&self, flow: FiveTuple, length: usize) -> Vec<u8> {
        const TAGS: [(u16, u16); 3] = [(0x88a8, 7), (VLAN, 0x2008), (0x9100, 9)];
        let [src, dst] = [flow.src, flow.dst].map(|bits| Ipv4Addr::from(bits).into());
        let options = vec![1; 4 * self.option_words];
        let mut packet = ip(
            src,
            dst,
            flow.proto,
            &[&options[..], &flow.ports.to_be_bytes()].concat(),
        );
        packet[0] += self.option_words as u8;
        let rest = length - ETHERNET_BYTES - 4 * self.tags;
        let length_id_and_fragment = [self.ip_length.unwrap_or(rest as u16), 1, self.fragment];
        packet[2..8].copy_from_slice(length_id_and_fragment.map(u16::to_be_bytes).as_flattened());

        let tags = (0..self.tags).rev().map(|nth| TAGS[nth % TAGS.len()]);
        let (ethertype, payload) = tags.fold((IPV4, packet), |(inner, payload), (outer, vlan)| {
            (outer, tag(vlan, inner, &payload))
        });
        let mut frame = ethernet(ethertype, &payload);
        frame.extend((frame.len()..length).map(|at| at as u8));
        frame
    }
}

/// Frames at the edge of every key rule. Each has a source of its own, so that it holds a bucket.
pub fn oddities() -> Vec<Vec<u8>> {
    let mut frames = Vec::new();
    let mut add = |shape: Shape, proto: u8, edit: &dyn Fn(&mut Vec<u8>)| {
        let flow = FiveTuple {
            src: PLANTED.src + 1 + frames.len() as u32,
            proto,
            ..PLANTED
        };
        let mut frame = shape.frame(flow, 128);
        edit(&mut frame);
        frames.push(frame);
    };
    for tags in 0..=5 {
        add(
            Shape {
                tags,
                ..Shape::default()
            },
            6,
            &|_| {},
        );
    }
    for option_words in 0..=10 {
        add(
            Shape {
                option_words,
                tags: option_words % 3,
                ..Shape::default()
            },
            17,
            &|_| {},
        );
        let header = 20 + 4 * option_words as u16;
        for length in [0, 1, header - 1, header, header + 3, header + 4] {
            add(
                Shape {
                    option_words,
                    ip_length: Some(length),
                    ..Shape::default()
                },
                17,
                &|_| {},
            );
        }
    }
    for fragment in [0x4000, 0x2000, 0x2001, 0x1000] {
        add(
            Shape {
                fragment,
                ..Shape::default()
            },
            17,
            &|_| {},
        );
    }
    for proto in [1, 33, 47, 50, 132, 136] {
        add(Shape::default(), proto, &|_| {});
    }
    for length in 1..56 {
        let shape = Shape {
            tags: 2,
            option_words: 2,
            ..Shape::default()
        };
        add(shape, 6, &|frame| frame.truncate(length));
    }
    for version_and_length in [0x44, 0x40, 0x65] {
        add(Shape::default(), 6, &|frame| frame[14] = version_and_length);
    }
    for ethertype in [0x0806_u16, 0x86dd, 0x8847, 0x0040] {
        add(Shape::default(), 6, &|frame| {
            frame[12..14].copy_from_slice(&ethertype.to_be_bytes())
        });
    }
    frames
}

/// What the switch's parser must make of a frame: the same as a host's, where IPv4 follows the tags.
pub fn parse(frame: &[u8]) -> Packet {
    let ethertypes = frame
        .get(12..)
        .unwrap_or_default()
        .chunks(4)
        .filter_map(|tag| tag.first_chunk());
    let inner = ethertypes
        .map(|bytes| u16::from_be_bytes(*bytes))
        .take(5)
        .enumerate()
        .find(|(_, ethertype)| !matches!(ethertype, 0x8100 | 0x88a8 | 0x9100));
    // A host follows a source route to its end, and a switch takes the header's destination.
    let dst_at = 30 + 4 * inner.map_or(0, |(tags, _)| tags);
    let flow = match parser::link::ethernet(frame, 0)
        .and_then(|payload| parser::parse(frame, payload, false))
    {
        _ if inner.is_some_and(|(_, ethertype)| ethertype != 0x0800) => Err(Reason::NotIpv4),
        Ok(parser::Parsed { key, .. }) => Ok(FiveTuple {
            src: (key.0[0] as u32).swap_bytes(),
            dst: u32::from_be_bytes(*frame[dst_at..].first_chunk().unwrap()),
            ports: (key.0[1] as u32).swap_bytes(),
            proto: (key.0[1] >> 32) as u8,
        }),
        Err(parser::Reason::Truncated) => Err(Reason::Truncated),
        Err(parser::Reason::Malformed) => Err(Reason::Malformed),
        Err(parser::Reason::TooDeep) => Err(Reason::TooDeep),
        Err(_) => Err(Reason::NotIpv4),
    };
    Packet {
        flow,
        length: frame.len() as u32,
    }
}
