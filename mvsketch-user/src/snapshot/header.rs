//! All of a snapshot but its flows, as JSON. These types are the format: a field may be added,
//! with a default, only if a reader that ignores it still gives true bounds.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::summary::{AS_A_LIST, AT_SHAPE, Summary};
use crate::epoch::{Coverage, Direction, Epoch, Explanation, Lane, Part, Totals, Traffic, is_even};
use crate::sketch::{CrcInput, Placement, Shape, Stretch};
use crate::view::{Names, View};

#[derive(Serialize, Deserialize)]
pub struct Header {
    node: String,
    start: Timestamp,
    duration_ns: u64,
    period_ns: u64,
    pub live: bool,
    pub parts: Vec<Part>,
    missing: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub silent_since: Option<Timestamp>,
    /// The fingerprint of the first seed.
    seed: Option<String>,
    #[serde(rename = "link_names")]
    interface_names: BTreeMap<u16, String>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    network_names: BTreeMap<u16, String>,
    pub lanes: Vec<LaneHeader>,
}

#[derive(Serialize, Deserialize)]
pub struct LaneHeader {
    pub direction: Option<Direction>,
    pub packets: u64,
    pub bytes: u64,
    pub unmeasured: BTreeMap<String, u64>,
    #[serde(default, skip_serializing_if = "is_zero")]
    pub undirected_bytes: u64,
    pub late: u64,
    #[serde(rename = "links")]
    interfaces: BTreeMap<String, [u64; 2]>,
    pub sketches: Vec<SketchHeader>,
    pub shortlists: Vec<View>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub explanation: Option<Explanation>,
}

#[derive(Serialize, Deserialize)]
pub struct SketchHeader {
    pub view: View,
    rows: usize,
    width: usize,
    pub hash: Hash,
    pub total: u64,
    #[serde(rename = "samples")]
    pub slice_counters: usize,
    /// Only where it is not the header's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    seed: Option<String>,
    #[serde(default, skip_serializing_if = "Stretch::is_none")]
    pub stretch: Stretch,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Hash {
    Keyed,
    CrcSrc,
    CrcDst,
    CrcFlow,
}

impl Header {
    pub fn of(epoch: &Epoch, node: &str) -> Self {
        let full = !epoch.live || is_even(epoch.duration, epoch.period, epoch.period);
        let own = || {
            vec![Part {
                node: node.into(),
                start: epoch.start,
                full,
            }]
        };
        let mut sketches = epoch.lanes.iter().flat_map(|lane| &lane.sketches);
        let seed = sketches.find_map(|(_, sketch)| sketch.placement.fingerprint());
        Self {
            node: node.into(),
            start: epoch.start,
            duration_ns: epoch.duration.as_nanos() as u64,
            period_ns: epoch.period.as_nanos() as u64,
            live: epoch.live,
            parts: Some(epoch.coverage.parts.clone())
                .filter(|parts| !parts.is_empty())
                .unwrap_or_else(own),
            missing: epoch.coverage.missing.clone(),
            silent_since: epoch.coverage.silent_since,
            seed: seed.map(str::to_owned),
            interface_names: epoch.names.interfaces.clone(),
            network_names: epoch.names.networks.clone(),
            lanes: epoch
                .lanes
                .iter()
                .map(|lane| LaneHeader::of(lane, seed))
                .collect(),
        }
    }

    /// The oldest format that holds it, so that older releases read all that they can.
    pub fn format(&self) -> u32 {
        let fits_format_1 = |lane: &LaneHeader| {
            let (sketches, views) = (&lane.sketches, lane.views());
            views.len() == sketches.len() + lane.shortlists.len()
                && views
                    .iter()
                    .all(|view| view.is_plain() && view.fields.details().is_empty())
                && sketches.iter().all(|sketch| sketch.seed.is_none())
        };
        if self.lanes.iter().all(fits_format_1) {
            1
        } else {
            2
        }
    }

    pub fn seed_of<'a>(&'a self, sketch: &'a SketchHeader) -> Option<&'a str> {
        sketch.seed.as_deref().or(self.seed.as_deref())
    }

    /// The epoch, given its lanes.
    pub fn epoch(&self, lanes: Vec<Lane>) -> Epoch {
        Epoch {
            start: self.start,
            duration: Duration::from_nanos(self.duration_ns),
            period: Duration::from_nanos(self.period_ns),
            live: self.live,
            lanes,
            names: Names {
                interfaces: self.interface_names.clone(),
                networks: self.network_names.clone(),
            },
            coverage: Coverage {
                parts: self.parts.clone(),
                missing: self.missing.clone(),
                silent_since: self.silent_since,
            },
            ..Epoch::default()
        }
    }

    pub fn summary(&self) -> Summary {
        let mut layout: Vec<String> = self.lanes.iter().flat_map(LaneHeader::layout).collect();
        layout.sort();
        let nodes: Vec<&str> = self.parts.iter().map(|part| part.node.as_str()).collect();
        Summary {
            node: self.node.clone(),
            start: self.start,
            duration_ns: self.duration_ns,
            period_ns: self.period_ns,
            seed: self.seed.clone(),
            layout: layout.join(", "),
            full_nodes: self
                .parts
                .iter()
                .all(|part| part.full)
                .then(|| crc32fast::hash(nodes.join("\n").as_bytes())),
        }
    }
}

impl LaneHeader {
    fn of(lane: &Lane, first_seed: Option<&str>) -> Self {
        let Totals {
            packets,
            bytes,
            unmeasured,
            undirected_bytes,
            late,
            interfaces,
        } = lane.totals.clone();
        let sketches = lane.sketches.iter().map(|(view, sketch)| SketchHeader {
            view: *view,
            rows: sketch.shape.rows,
            width: sketch.shape.width,
            hash: match sketch.placement {
                Placement::Keyed(_) | Placement::Secret(_) => Hash::Keyed,
                Placement::Crc(CrcInput::Src) => Hash::CrcSrc,
                Placement::Crc(CrcInput::Dst) => Hash::CrcDst,
                Placement::Crc(CrcInput::FiveTuple) => Hash::CrcFlow,
            },
            total: sketch.total,
            slice_counters: sketch.slices.len(),
            stretch: sketch.stretch,
            seed: (sketch.placement.fingerprint())
                .filter(|&seed| Some(seed) != first_seed)
                .map(str::to_owned),
        });
        Self {
            direction: lane.direction,
            packets,
            bytes,
            unmeasured,
            undirected_bytes,
            late,
            interfaces: interfaces
                .into_iter()
                .map(|(name, traffic)| (name, [traffic.packets, traffic.bytes]))
                .collect(),
            sketches: sketches.collect(),
            explanation: lane.explanation.clone(),
            shortlists: lane.shortlists.iter().map(|(view, _)| *view).collect(),
        }
    }

    /// Sketches of one view that lie side by side count once.
    pub fn views(&self) -> Vec<View> {
        let mut views: Vec<View> = self.sketches.iter().map(|sketch| sketch.view).collect();
        views.dedup();
        [views, self.shortlists.clone()].concat()
    }

    /// The lane, still without its flows.
    pub fn lane(&self) -> Lane {
        let interfaces = self
            .interfaces
            .iter()
            .map(|(name, &[packets, bytes])| (name.clone(), Traffic { packets, bytes }));
        let totals = Totals {
            packets: self.packets,
            bytes: self.bytes,
            unmeasured: self.unmeasured.clone(),
            undirected_bytes: self.undirected_bytes,
            late: self.late,
            interfaces: interfaces.collect(),
        };
        Lane {
            direction: self.direction,
            totals,
            explanation: self.explanation.clone(),
            ..Lane::default()
        }
    }

    /// Notices carry these words, and nodes of different releases must agree on them.
    fn layout(&self) -> Vec<String> {
        let direction = self
            .direction
            .map_or(String::new(), |direction| format!(" {}", direction.name()));
        let sketches = self.sketches.iter().map(|sketch| {
            let hash = if sketch.hash == Hash::Keyed {
                ""
            } else {
                " of a switch"
            };
            let SketchHeader {
                view, rows, width, ..
            } = sketch;
            let view = view.definition();
            format!("{view}{direction}{AT_SHAPE}{rows} x {width}{hash}")
        });
        sketches
            .chain(
                self.shortlists
                    .iter()
                    .map(|view| format!("{}{direction}{AS_A_LIST}", view.definition())),
            )
            .collect()
    }
}

impl SketchHeader {
    pub fn shape(&self) -> Shape {
        Shape {
            rows: self.rows,
            width: self.width,
        }
    }
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}
