//! What to count by: `dst/24/48+sport:packets`.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use mvsketch_common::Key;
use mvsketch_common::layout::ViewSettings;
use serde::{Deserialize, Serialize};

const WHOLE: Prefix = Prefix {
    ipv4: 32,
    ipv6: 128,
};
const IMPLIED_IPV6_PREFIX: u8 = 64;

/// Two spellings of one view are equal, and are written the same way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct View {
    /// Indexed by [`Field`]. Only an address uses its prefix.
    fields: [Option<Prefix>; Field::ALL.len()],
    pub unit: Unit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    Src,
    Dst,
    Sport,
    Dport,
    Proto,
    Vlan,
    Iface,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Unit {
    Bytes,
    Packets,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Prefix {
    ipv4: u8,
    ipv6: u8,
}

/// Names for the first so many fields, longest first.
const GROUPS: [(&str, usize); 2] = [("flow", 5), ("pair", 2)];

impl Field {
    pub const ALL: [Self; 7] = [
        Self::Src,
        Self::Dst,
        Self::Sport,
        Self::Dport,
        Self::Proto,
        Self::Vlan,
        Self::Iface,
    ];

    pub fn name(self) -> &'static str {
        ["src", "dst", "sport", "dport", "proto", "vlan", "iface"][self as usize]
    }

    /// The bits of [`Key::meta`] that it needs. For an address, that is the family.
    pub fn meta_mask(self) -> u64 {
        [
            Key::IPV6,
            Key::IPV6,
            Key::SPORT,
            Key::DPORT,
            Key::PROTO,
            Key::VLAN,
            Key::IFACE,
        ][self as usize]
    }

    fn is_address(self) -> bool {
        matches!(self, Self::Src | Self::Dst)
    }
}

impl Unit {
    pub fn name(self) -> &'static str {
        match self {
            Self::Bytes => "bytes",
            Self::Packets => "packets",
        }
    }
}

impl View {
    pub fn has(&self, field: Field) -> bool {
        self.fields[field as usize].is_some()
    }

    /// How many bits of an address it keeps: zero for one that it does not have.
    pub fn prefix_length(&self, address: Field, ipv6: bool) -> u8 {
        let prefix = self.fields[address as usize].unwrap_or_default();
        if ipv6 { prefix.ipv6 } else { prefix.ipv4 }
    }

    /// The masks that cut a whole key down to this view's.
    pub fn settings(&self) -> ViewSettings {
        let fields = Field::ALL.into_iter().filter(|&field| self.has(field));
        let meta = fields.fold(0, |meta, field| meta | field.meta_mask());
        let length = |field, ipv6| u32::from(self.prefix_length(field, ipv6));
        let v4 = |field| Ipv4Addr::from(!u32::MAX.unbounded_shr(length(field, false)));
        let v6 = |field| Ipv6Addr::from(!u128::MAX.unbounded_shr(length(field, true)));
        ViewSettings::new(
            Key {
                meta,
                ..Key::v4(v4(Field::Src), v4(Field::Dst))
            },
            Key {
                meta,
                ..Key::v6(v6(Field::Src), v6(Field::Dst))
            },
            self.unit == Unit::Packets,
        )
    }

    fn add_term(&mut self, term: &str) -> Result<(), String> {
        let mut parts = term.split('/').map(str::trim);
        let name = parts.next().unwrap_or_default();
        let fields = match GROUPS.iter().find(|(group, _)| *group == name) {
            Some(&(_, count)) => &Field::ALL[..count],
            None => std::slice::from_ref(Field::ALL.iter().find(|f| f.name() == name).ok_or(
                format!("{name:?} is no field: join src, dst, sport, dport, proto, vlan, iface, pair or flow with +"),
            )?),
        };
        let length = |text: &str, family: &str, most: u8| {
            let length = text.parse().ok().filter(|&length| length <= most);
            length.ok_or(format!(
                "an {family} prefix length is 0 to {most}, not {text:?}"
            ))
        };
        let prefix = match (parts.next(), parts.next(), parts.next()) {
            (None, ..) => WHOLE,
            _ if !fields[0].is_address() => return Err(format!("{name} takes no prefix length")),
            (Some(ipv4), ipv6, None) => Prefix {
                ipv4: length(ipv4, "IPv4", 32)?,
                ipv6: ipv6.map_or(Ok(IMPLIED_IPV6_PREFIX), |ipv6| length(ipv6, "IPv6", 128))?,
            },
            _ => {
                return Err(format!(
                    "{name} takes an IPv4 and an IPv6 prefix length: {name}/24/48"
                ));
            }
        };
        for &field in fields {
            let prefix = if field.is_address() { prefix } else { WHOLE };
            if self.fields[field as usize].replace(prefix).is_some() {
                return Err(format!("{} is in the view twice", field.name()));
            }
        }
        Ok(())
    }
}

impl FromStr for View {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.to_ascii_lowercase();
        let (terms, unit) = text.split_once(':').unwrap_or((&text, "bytes"));
        let unit = match unit.trim() {
            "bytes" => Unit::Bytes,
            "packets" => Unit::Packets,
            other => return Err(format!("the unit is :bytes or :packets, not {other:?}")),
        };
        let mut view = Self {
            fields: Default::default(),
            unit,
        };
        terms.split('+').try_for_each(|term| view.add_term(term))?;
        Ok(view)
    }
}

impl fmt::Display for View {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_whole = |count: usize| {
            self.fields[..count]
                .iter()
                .all(|&field| field == Some(WHOLE))
        };
        let group = GROUPS.into_iter().find(|&(_, count)| is_whole(count));
        let mut terms = Vec::from_iter(group.map(|(name, _)| name.to_owned()));
        for field in &Field::ALL[group.map_or(0, |(_, count)| count)..] {
            let name = field.name();
            terms.push(match self.fields[*field as usize] {
                None => continue,
                Some(WHOLE) => name.to_owned(),
                Some(Prefix {
                    ipv4,
                    ipv6: IMPLIED_IPV6_PREFIX,
                }) => format!("{name}/{ipv4}"),
                Some(Prefix { ipv4, ipv6 }) => format!("{name}/{ipv4}/{ipv6}"),
            });
        }
        write!(f, "{}:{}", terms.join("+"), self.unit.name())
    }
}

impl From<View> for String {
    fn from(view: View) -> Self {
        view.to_string()
    }
}

impl TryFrom<String> for View {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_have_one_name() {
        for (typed, name) in [
            ("flow", "flow:bytes"),
            ("dst + SRC", "pair:bytes"),
            ("vlan+flow:packets", "flow+vlan:packets"),
            ("sport+dst/24/48:packets", "dst/24/48+sport:packets"),
            ("pair/24/64", "src/24+dst/24:bytes"),
            ("src/32/128", "src:bytes"),
        ] {
            let view: View = typed.parse().unwrap();
            assert_eq!(view.to_string(), name);
            assert_eq!(name.parse(), Ok(view));
        }
    }

    #[test]
    fn mistakes_are_named() {
        for (typed, cause) in [
            ("", "no field"),
            ("src+", "no field"),
            ("src+pair", "twice"),
            ("src/33", "0 to 32"),
            ("src/8/129", "0 to 128"),
            ("src/8/8/8", "src/24/48"),
            ("sport/8", "no prefix"),
            ("src:bits", ":bytes or :packets"),
        ] {
            assert!(
                typed.parse::<View>().unwrap_err().contains(cause),
                "{typed}"
            );
        }
    }

    #[test]
    fn the_family_counts_only_with_an_address() {
        let meta = |view: &str| view.parse::<View>().unwrap().settings().ipv6_mask.meta;
        assert_eq!(meta("dport"), Key::DPORT);
        assert_eq!(meta("dst/0/0+dport"), Key::DPORT | Key::IPV6);
    }
}
