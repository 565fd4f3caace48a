//! A key as people see it: only the view's fields, each by name.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use mvsketch_common::Key;
use serde::{Deserialize, Serialize};

use super::{Field, View};

/// The name of a link that has traffic but is not among the watched ones.
pub const OTHER_LINK: &str = "(other)";

const PROTOCOLS: [(u16, &str); 7] = [
    (1, "icmp"),
    (6, "tcp"),
    (17, "udp"),
    (47, "gre"),
    (50, "esp"),
    (58, "icmp6"),
    (132, "sctp"),
];

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct FlowKey {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub src: Option<Address>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dst: Option<Address>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sport: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dport: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proto: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vlan: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub iface: Option<String>,
}

/// An address or a prefix. A whole address is written without a length.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Address {
    pub ip: IpAddr,
    pub length: u8,
}

impl FlowKey {
    pub fn new(key: &Key, view: &View, link_names: &BTreeMap<u16, String>) -> Self {
        let (src, dst) = key.addresses();
        let address = |field, ip| {
            view.has(field).then(|| Address {
                ip,
                length: view.prefix_length(field, key.is_ipv6()),
            })
        };
        let number = |field: Field| view.has(field).then(|| key.get(field.meta_mask()));
        let link_name = |number| match link_names.get(&number) {
            Some(name) => name.clone(),
            None if number == 0 => OTHER_LINK.to_owned(),
            None => number.to_string(),
        };
        Self {
            src: address(Field::Src, src),
            dst: address(Field::Dst, dst),
            sport: number(Field::Sport),
            dport: number(Field::Dport),
            proto: number(Field::Proto),
            vlan: number(Field::Vlan),
            iface: number(Field::Iface).map(link_name),
        }
    }

    pub fn protocol_number(name: &str) -> Option<u16> {
        PROTOCOLS
            .iter()
            .find(|(_, known)| known.eq_ignore_ascii_case(name))
            .map(|&(number, _)| number)
    }

    /// A field's plain text, as in labels and CSV.
    pub fn text(&self, field: Field) -> Option<String> {
        let number = |number: Option<u16>| number.map(|number| number.to_string());
        match field {
            Field::Src => self.src.map(String::from),
            Field::Dst => self.dst.map(String::from),
            Field::Sport => number(self.sport),
            Field::Dport => number(self.dport),
            Field::Proto => number(self.proto),
            Field::Vlan => number(self.vlan),
            Field::Iface => self.iface.clone(),
        }
    }

    /// The names and texts of the fields that it has.
    pub fn labels(&self) -> impl Iterator<Item = (&'static str, String)> {
        Field::ALL
            .into_iter()
            .filter_map(|field| Some((field.name(), self.text(field)?)))
    }
}

/// The short form for tables: `192.0.2.1:443 > 192.0.2.2:50000 tcp`.
impl fmt::Display for FlowKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let end = |address: Option<Address>, port: Option<u16>| match (address, port) {
            (Some(address), Some(port)) if address.ip.is_ipv6() => {
                Some(format!("[{address}]:{port}"))
            }
            (Some(address), Some(port)) => Some(format!("{address}:{port}")),
            (Some(address), None) => Some(address.to_string()),
            (None, port) => port.map(|port| format!("*:{port}")),
        };
        let ends = match (end(self.src, self.sport), end(self.dst, self.dport)) {
            (Some(src), Some(dst)) => Some(format!("{src} > {dst}")),
            (src, dst) => src.or(dst),
        };
        let proto =
            self.proto.map(
                |proto| match PROTOCOLS.iter().find(|(number, _)| *number == proto) {
                    Some((_, name)) => (*name).to_owned(),
                    None => format!("proto {proto}"),
                },
            );
        let vlan = self.vlan.map(|vlan| format!("vlan {vlan}"));
        // A name can come from a file, and must not drive the terminal.
        let iface = self
            .iface
            .as_ref()
            .map(|name| format!("on {}", name.escape_debug()));
        f.write_str(
            &[ends, proto, vlan, iface]
                .into_iter()
                .flatten()
                .collect::<Vec<_>>()
                .join(" "),
        )
    }
}

impl Address {
    pub fn is_whole(self) -> bool {
        self.length == Self::bits(self.ip)
    }

    fn bits(ip: IpAddr) -> u8 {
        if ip.is_ipv6() { 128 } else { 32 }
    }
}

impl From<IpAddr> for Address {
    fn from(ip: IpAddr) -> Self {
        Self {
            ip,
            length: Self::bits(ip),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.is_whole() {
            true => write!(f, "{}", self.ip),
            false => write!(f, "{}/{}", self.ip, self.length),
        }
    }
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let refusal = || format!("{text:?} is not an address or a prefix such as 192.0.2.0/24");
        let (ip, length) = text
            .split_once('/')
            .map_or((text, None), |(ip, n)| (ip, Some(n)));
        let ip: IpAddr = ip.trim().parse().map_err(|_| refusal())?;
        let length = length.map_or(Some(Self::bits(ip)), |length| length.trim().parse().ok());
        let length = length
            .filter(|&length| length <= Self::bits(ip))
            .ok_or_else(refusal)?;
        Ok(Self { ip, length })
    }
}

impl From<Address> for String {
    fn from(address: Address) -> Self {
        address.to_string()
    }
}

impl TryFrom<String> for Address {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}
