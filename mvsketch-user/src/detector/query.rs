//! The bounds of any one flow, heavy or not, summed over epochs.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use anyhow::Result;
use mvsketch_common::Key;

use super::Estimator;
use crate::epoch::{Address, Epoch, Field, FlowKey, View};
use crate::error::usage;
use crate::report::{Answer, Figure, Flow};

/// The keys asked about. A bare address is two: as a source, and as a destination.
#[derive(Clone, Debug)]
pub struct Query(Vec<FlowKey>);

impl Query {
    /// Adds the epoch to the answer of each view that has just the fields asked about.
    pub fn add(&self, epoch: &Epoch, answers: &mut Vec<Answer>) -> Result<()> {
        let mut views = Vec::new();
        for lane in &epoch.lanes {
            let sketches = lane.sketches.iter().map(|(view, sketch)| {
                (
                    view,
                    self.key(view, epoch)
                        .map(|key| (key, Estimator::new(sketch).figure(&key))),
                )
            });
            let lists = lane.shortlists.iter().map(|(view, list)| {
                (
                    view,
                    self.key(view, epoch)
                        .map(|key| (key, list.amounts.figure(&key))),
                )
            });
            for (&view, found) in sketches.chain(lists) {
                views.push(view.to_string());
                let Some((key, figure)) = found else { continue };
                let known = answers
                    .iter()
                    .position(|answer| (answer.view, answer.direction) == (view, lane.direction));
                let index = known.unwrap_or_else(|| {
                    let flow = Flow {
                        key: FlowKey::new(&key, &view, &epoch.link_names),
                        figure: Figure::default(),
                    };
                    answers.push(Answer {
                        view,
                        direction: lane.direction,
                        start: epoch.start,
                        seconds: 0.0,
                        epochs: 0,
                        nodes: BTreeSet::new(),
                        flow,
                    });
                    answers.len() - 1
                });
                let answer = &mut answers[index];
                (answer.seconds, answer.epochs) = (
                    answer.seconds + epoch.duration.as_secs_f64(),
                    answer.epochs + 1,
                );
                answer.nodes.extend(epoch.coverage.nodes());
                answer.flow.figure = answer.flow.figure + figure;
            }
        }
        match answers.is_empty() {
            true => Err(usage!(
                "no view has just the fields, prefix lengths and interface of --query; the snapshots have {}",
                views.join(", ")
            )),
            false => Ok(()),
        }
    }

    fn key(&self, view: &View, epoch: &Epoch) -> Option<Key> {
        let asked = self.0.iter().find(|asked| {
            Field::ALL
                .iter()
                .all(|&field| asked.text(field).is_some() == view.has(field))
        })?;
        let ipv6 = asked
            .src
            .or(asked.dst)
            .is_some_and(|address| address.ip.is_ipv6());
        for (field, address) in [(Field::Src, asked.src), (Field::Dst, asked.dst)] {
            // An address stands for the view's prefix that holds it. A prefix must be the view's own.
            let fits = |address: Address| {
                address.is_whole() || address.length == view.prefix_length(field, ipv6)
            };
            address.is_none_or(fits).then_some(())?;
        }
        let v4 = |address: Option<Address>| {
            if let Some(IpAddr::V4(ip)) = address.map(|address| address.ip) {
                ip
            } else {
                Ipv4Addr::UNSPECIFIED
            }
        };
        let v6 = |address: Option<Address>| {
            if let Some(IpAddr::V6(ip)) = address.map(|address| address.ip) {
                ip
            } else {
                Ipv6Addr::UNSPECIFIED
            }
        };
        let iface = match &asked.iface {
            Some(name) => Some(*epoch.link_names.iter().find(|(_, known)| *known == name)?.0),
            None => None,
        };
        let numbers = [
            (Key::SPORT, asked.sport),
            (Key::DPORT, asked.dport),
            (Key::PROTO, asked.proto),
            (Key::VLAN, asked.vlan),
            (Key::IFACE, iface),
        ];
        let masks = view.settings();
        let (key, mask) = if ipv6 {
            (Key::v6(v6(asked.src), v6(asked.dst)), masks.ipv6_mask)
        } else {
            (Key::v4(v4(asked.src), v4(asked.dst)), masks.ipv4_mask)
        };
        Some(
            numbers
                .into_iter()
                .fold(key, |key, (field, number)| {
                    key.with(field, number.unwrap_or(0))
                })
                .masked(&mask),
        )
    }
}

impl FromStr for Query {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut key = FlowKey::default();
        if !text.contains('=') {
            let address = Some(text.parse().map_err(|error| {
                format!("{error}; or write fields, as in src=192.0.2.1,dport=53")
            })?);
            return Ok(Self(vec![
                FlowKey {
                    src: address,
                    ..key.clone()
                },
                FlowKey {
                    dst: address,
                    ..key
                },
            ]));
        }
        for term in text.split([',', ' ']).filter(|term| !term.is_empty()) {
            let (name, value) = term
                .split_once('=')
                .ok_or(format!("{term:?} is not FIELD=VALUE"))?;
            let number = |most: u16| {
                value
                    .parse()
                    .ok()
                    .filter(|&number| number <= most)
                    .ok_or(format!("{name} is 0 to {most}, not {value:?}"))
            };
            let repeated = match name.to_ascii_lowercase().as_str() {
                "src" => key.src.replace(value.parse()?).is_some(),
                "dst" => key.dst.replace(value.parse()?).is_some(),
                "sport" => key.sport.replace(number(65535)?).is_some(),
                "dport" => key.dport.replace(number(65535)?).is_some(),
                "proto" => key
                    .proto
                    .replace(FlowKey::protocol_number(value).map_or_else(|| number(255), Ok)?)
                    .is_some(),
                "vlan" => key.vlan.replace(number(4095)?).is_some(),
                "iface" => key.iface.replace(value.into()).is_some(),
                _ => {
                    return Err(format!(
                        "{name:?} is no field: use src, dst, sport, dport, proto, vlan or iface"
                    ));
                }
            };
            if repeated {
                return Err(format!("{name} is given twice"));
            }
        }
        match (key.src, key.dst) {
            (Some(src), Some(dst)) if src.ip.is_ipv6() != dst.ip.is_ipv6() => {
                Err("src and dst are of different families".into())
            }
            _ => Ok(Self(vec![key])),
        }
    }
}
