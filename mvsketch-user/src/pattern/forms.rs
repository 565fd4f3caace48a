//! A pattern as a filter for other tools. A form that cannot say all of it is left out, since
//! without some part it would hit more than was counted.

use serde::{Deserialize, Serialize};

use crate::view::{Address, Field, FlowKey, Value};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Forms {
    /// It is a filter of ours too.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tcpdump: Option<String>,
    /// A rule's matches, without its verdict.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub nftables: Option<String>,
    /// As GoBGP takes it, without the action.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub flowspec: Option<String>,
}

/// One field of a pattern, and what the forms need to know of the others.
#[derive(Clone, Copy)]
struct Term<'a> {
    field: Field,
    value: &'a Value,
    number: u64,
    is_ipv6: bool,
    /// `tcp`, `udp` or `sctp`, where there is a port.
    transport: &'a str,
}

impl Forms {
    /// tcpdump finds nothing behind a VLAN tag unless it is told of one, so `has_tags` does that.
    pub fn of(key: &FlowKey, has_tags: bool) -> Self {
        let is_ipv6 = key.addresses().any(|address| address.ip.is_ipv6());
        let transport = match key.get(Field::Proto) {
            Some(Value::Number(6)) => "tcp",
            Some(Value::Number(17)) => "udp",
            _ => "sctp",
        };
        let term = |field| {
            let value = key.get(field)?;
            let number = value.to_number(field).unwrap_or(0);
            Some(Term {
                field,
                value,
                number,
                is_ipv6,
                transport,
            })
        };
        // The protocol comes first, as people write it.
        let first = [Field::Proto, Field::Dst, Field::Src];
        let rest = key.fields().iter().filter(|field| !first.contains(field));
        let terms = Vec::from_iter(first.into_iter().chain(rest).filter_map(term));
        let joined = |form: fn(Term) -> Option<String>, joint| {
            let parts: Option<Vec<String>> = terms.iter().copied().map(form).collect();
            let parts = Vec::from_iter(parts?.into_iter().filter(|part| !part.is_empty()));
            Some(parts.join(joint))
        };
        Self {
            tcpdump: joined(tcpdump, " and ").map(|it| with_tags(it, key, has_tags)),
            nftables: joined(nftables, " "),
            flowspec: joined(flowspec, " "),
        }
    }

    /// Each that there is, with its tool.
    pub fn each(&self) -> impl Iterator<Item = (&'static str, &String)> {
        let all = [
            ("tcpdump", &self.tcpdump),
            ("nftables", &self.nftables),
            ("flowspec", &self.flowspec),
        ];
        (all.into_iter()).filter_map(|(tool, form)| Some((tool, form.as_ref()?)))
    }
}

fn with_tags(mut filter: String, key: &FlowKey, has_tags: bool) -> String {
    // Alone, an address would match ARP too.
    if key.get(Field::Proto).is_none() && key.addresses().any(|it| it.ip.is_ipv4() && it.length > 0)
    {
        filter.insert_str(0, "ip and ");
    }
    match key.get(Field::Vlan) {
        Some(Value::Number(0)) => format!("{filter} and not vlan"),
        Some(vlan) => format!("vlan {vlan} and {filter}"),
        None if has_tags => format!("({filter}) or (vlan and {filter})"),
        None => filter,
    }
}

fn tcpdump(term: Term) -> Option<String> {
    let Term {
        field,
        value,
        number,
        is_ipv6,
        ..
    } = term;
    let side = if matches!(field, Field::Src | Field::Sport | Field::Smac) {
        "src"
    } else {
        "dst"
    };
    Some(match (field, value, is_ipv6) {
        (_, Value::Address(Address { length: 0, .. }), _) => {
            if is_ipv6 { "ip6" } else { "ip" }.into()
        }
        (_, Value::Address(address), _) if address.is_whole() => format!("{side} host {address}"),
        (_, Value::Address(address), _) => format!("{side} net {address}"),
        (Field::Proto, ..) => match (number, is_ipv6) {
            (6 | 17 | 132, _) => term.transport.into(),
            (1, false) => "icmp".into(),
            (58, true) => "icmp6".into(),
            _ => format!("proto {number}"),
        },
        (Field::Sport | Field::Dport, ..) => format!("{side} port {number}"),
        (Field::Flags, _, false) => {
            let names = flags(
                number,
                ["fin", "syn", "rst", "push", "ack", "urg", "ece", "cwr"],
            );
            match Vec::from_iter(names.map(|name| format!("tcp-{name}"))).as_slice() {
                [] => "tcp[tcpflags] == 0".into(),
                [one] => format!("tcp[tcpflags] == {one}"),
                several => format!("tcp[tcpflags] == ({})", several.join("|")),
            }
        }
        (Field::Flags, _, true) => format!("ip6[53] == {number}"),
        (Field::IcmpType, _, false) => format!("icmp[icmptype] == {number}"),
        (Field::IcmpType, _, true) => format!("icmp6[icmp6type] == {number}"),
        (Field::Frag, _, false) => {
            format!(
                "ip[6:2] & {}",
                ["0x3fff == 0", "0x3fff == 0x2000", "0x1fff != 0"].get(number as usize)?
            )
        }
        (Field::Len, _, false) => format!("ip[2:2] == {number}"),
        (Field::Len, _, true) => format!("ip6[4:2] == {}", number.checked_sub(40)?),
        (Field::Ttl, _, false) => format!("ip[8] == {number}"),
        (Field::Ttl, _, true) => format!("ip6[7] == {number}"),
        (Field::Dscp, _, false) => format!("ip[1] & 0xfc == {}", number << 2),
        (Field::Smac | Field::Dmac, ..) => format!("ether {side} {value}"),
        (Field::EtherType, ..) if is_no_ip(number) => format!("ether proto {number:#06x}"),
        (Field::Vlan, ..) => String::new(),
        _ => return None,
    })
}

fn nftables(term: Term) -> Option<String> {
    let Term {
        field,
        value,
        number,
        is_ipv6,
        transport,
    } = term;
    let ip = if is_ipv6 { "ip6" } else { "ip" };
    Some(match (field, is_ipv6) {
        (Field::Src, _) => format!("{ip} saddr {value}"),
        (Field::Dst, _) => format!("{ip} daddr {value}"),
        // This one reads the header, and so finds the protocol of a later fragment too.
        (Field::Proto, false) => format!("ip protocol {number}"),
        (Field::Proto, true) => format!("meta l4proto {number}"),
        (Field::Sport | Field::Dport, _) => format!("{transport} {} {number}", field.name()),
        (Field::Flags, _) => format!("tcp flags == {number:#04x}"),
        (Field::IcmpType, false) => format!("icmp type {number}"),
        (Field::IcmpType, true) => format!("icmpv6 type {number}"),
        (Field::Frag, false) => {
            format!(
                "ip frag-off & {}",
                ["0x3fff == 0", "0x3fff == 0x2000", "0x1fff != 0"].get(number as usize)?
            )
        }
        (Field::Frag, true) => [
            "exthdr frag missing",
            "frag frag-off 0 frag more-fragments 1",
            "frag frag-off != 0",
        ]
        .get(number as usize)?
        .to_string(),
        (Field::Len, _) => format!(
            "{ip} length {}",
            number.checked_sub(if is_ipv6 { 40 } else { 0 })?
        ),
        (Field::Ttl, _) => format!("{ip} {} {number}", if is_ipv6 { "hoplimit" } else { "ttl" }),
        (Field::Dscp, _) => format!("{ip} dscp {number}"),
        (Field::Smac, _) => format!("ether saddr {value}"),
        (Field::Dmac, _) => format!("ether daddr {value}"),
        (Field::EtherType, _) if is_no_ip(number) => format!("meta protocol {number:#06x}"),
        (Field::Vlan, _) if number > 0 => format!("vlan id {number}"),
        _ => return None,
    })
}

fn flowspec(term: Term) -> Option<String> {
    let Term {
        field,
        value,
        number,
        ..
    } = term;
    Some(match (field, value) {
        (_, Value::Address(Address { ip, length })) => {
            let side = if field == Field::Src {
                "source"
            } else {
                "destination"
            };
            format!("{side} {ip}/{length}")
        }
        (Field::Proto, _) => format!("protocol =={number}"),
        (Field::Sport, _) => format!("source-port =={number}"),
        (Field::Dport, _) => format!("destination-port =={number}"),
        // All of the flags that are set, and none of the others.
        (Field::Flags, _) => {
            let letters =
                |bits| String::from_iter(flags(bits, ["F", "S", "R", "P", "A", "U", "E", "C"]));
            match number {
                0 => format!("tcp-flags !{}", letters(0xff)),
                0xff => format!("tcp-flags ={}", letters(0xff)),
                _ => format!("tcp-flags ={}&!{}", letters(number), letters(!number)),
            }
        }
        (Field::IcmpType, _) => format!("icmp-type =={number}"),
        // RFC 8955's "is a fragment" means one other than the first.
        (Field::Frag, _) => {
            format!(
                "fragment {}",
                [
                    "!is-fragment+first-fragment",
                    "=first-fragment",
                    "=is-fragment"
                ]
                .get(number as usize)?
            )
        }
        (Field::Len, _) => format!("packet-length =={number}"),
        (Field::Dscp, _) => format!("dscp =={number}"),
        _ => return None,
    })
}

/// A pattern with an ethertype is of frames without an IP packet. Other tools would also take the
/// sound packets of these types.
fn is_no_ip(ethertype: u64) -> bool {
    ![0, 0x0800, 0x86dd, 0x8100, 0x88a8, 0x8847, 0x8848, 0x8864].contains(&ethertype)
}

fn flags(bits: u64, names: [&str; 8]) -> impl Iterator<Item = &str> {
    let names = (0..).zip(names);
    names.filter_map(move |(bit, name)| (bits >> bit & 1 != 0).then_some(name))
}
