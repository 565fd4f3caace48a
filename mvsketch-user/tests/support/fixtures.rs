//! Frames, each with the result that it must give: its `flow+vlan` key, or a reason.

use mvsketch_common::parser::Reason;
use mvsketch_common::{Field, Key};
use mvsketch_user::source::capture::{LinkLayer, Parser};
use workload::frames::*;

pub struct Fixture {
    pub name: &'static str,
    pub frame: Vec<u8>,
    pub outer: String,
    /// With `--decap`.
    pub inner: String,
}

const V4: &str = "192.0.2.1:1000 > 192.0.2.2:2000 tcp";
const V6: &str = "[2001:db8::1]:1000 > [2001:db8::2]:2000 tcp";
/// tshark tells a pseudowire by the makers of its addresses.
const ASSIGNED_MACS: [u8; 12] = [0, 0, 0x5e, 0, 0x53, 2, 0, 0, 0x5e, 0, 0x53, 1];

pub fn all() -> Vec<Fixture> {
    let plain = links()
        .into_iter()
        .chain(vendors_tags())
        .chain(packets())
        .map(|(name, frame, result)| {
            let result = with_vlan(&result);
            Fixture {
                name,
                frame,
                inner: result.clone(),
                outer: result,
            }
        });
    let tunnels = tunnels()
        .into_iter()
        .chain(pseudowires())
        .map(|(name, frame, outer, inner)| Fixture {
            name,
            frame,
            inner: with_vlan(inner.unwrap_or(&outer)),
            outer: with_vlan(&outer),
        });
    plain.chain(tunnels).collect()
}

fn with_vlan(result: &str) -> String {
    let is_untagged_key = result.contains('>') && !result.contains("vlan");
    if is_untagged_key {
        format!("{result} vlan 0")
    } else {
        result.into()
    }
}

fn segment() -> Vec<u8> {
    transport_header(TCP, [1000, 2000], 0, 20)
}

fn inner_packets() -> [Vec<u8>; 2] {
    [ipv4(1, 2, TCP, &segment()), ipv6(1, 2, TCP, &segment())]
}

#[rustfmt::skip]
fn links() -> Vec<(&'static str, Vec<u8>, String)> {
    let [v4, v6] = inner_packets();
    let tags = |count| (1..count).fold(tag(9, IPV4, &v4), |inner, _| tag(7, 0x8100, &inner));
    let pppoe = |protocol: &[u8], packet: &[u8]| [&[0x11, 0, 0, 1, 0, 50], protocol, packet].concat();
    let snap = |organisation| [&[0xaa, 0xaa, 3, 0, 0, organisation, 8, 0][..], &v4].concat();
    vec![
        ("IPv4", ethernet(IPV4, &v4), V4.into()),
        ("IPv6", ethernet(IPV6, &v6), V6.into()),
        ("a tag with a priority", ethernet(0x8100, &tag(0xe007, IPV6, &v6)), format!("{V6} vlan 7")),
        ("802.1ad", ethernet(0x88a8, &tags(2)), format!("{V4} vlan 7")),
        ("four tags", ethernet(0x9100, &tags(4)), format!("{V4} vlan 7")),
        ("five tags", ethernet(0x8100, &tags(5)), "too_deep".into()),
        ("eight labels", ethernet(0x8847, &labels(8, &v6)), V6.into()),
        ("nine labels", ethernet(0x8847, &labels(9, &v4)), "too_deep".into()),
        ("a label in a VLAN", ethernet(0x8100, &tag(5, 0x8848, &labels(1, &v4))), format!("{V4} vlan 5")),
        ("a pseudowire", ethernet(0x8847, &labels(1, &[0; 40])), "not_ip".into()),
        ("PPPoE", ethernet(0x8864, &pppoe(&[0, 0x57], &v6)), V6.into()),
        ("PPPoE, compressed", ethernet(0x8864, &pppoe(&[0x21], &v4)), V4.into()),
        ("PPPoE, link control", ethernet(0x8864, &pppoe(&[0xc0, 0x21], &v4)), "not_ip".into()),
        ("SNAP", ethernet(48, &snap(0)), V4.into()),
        ("a vendor's SNAP", ethernet(48, &snap(0x0c)), "not_ip".into()),
        ("ARP", ethernet(0x0806, &[0; 28]), "not_ip".into()),
        ("the reserved type", ethernet(0xffff, &v4), "not_ip".into()),
        ("half a tag", ethernet(0x8100, &[0, 1]), "truncated".into()),
    ]
}

#[rustfmt::skip]
fn vendors_tags() -> Vec<(&'static str, Vec<u8>, String)> {
    let [v4, v6] = inner_packets();
    let tagged = |name, ethertype, header: &[u8]| {
        (name, ethernet(ethertype, &[header, &[0x81, 0], &tag(7, IPV4, &v4)].concat()), format!("{V4} vlan 7"))
    };
    let addressed = |header: &[u8]| [header, &ethernet(0, &[])[..12]].concat();
    let nsh = |next| [0x0f, 0xc2, 2, next, 0, 0, 1, 255];
    vec![
        tagged("9200", 0x9200, &[0, 7]),
        tagged("9300", 0x9300, &[0, 7]),
        tagged("VN-tag", 0x8926, &[0; 4]),
        tagged("E-tag", 0x893f, &[0; 6]),
        tagged("802.1ah", 0x88e7, &addressed(&[0, 0, 0, 1])),
        tagged("Cisco MetaData", 0x8909, &[1, 1, 0, 1, 0, 9]),
        tagged("FabricPath", 0x8903, &addressed(&[0, 0x60])),
        tagged("TRILL", 0x22f3, &addressed(&[0, 0x45, 0, 1, 0, 2, 0, 0, 0, 0])),
        tagged("Arista, 64 bits", 0xd28b, &[0, 1, 0, 0x10, 0, 0, 0, 1, 0, 0, 0, 1]),
        tagged("Arista, 48 bits", 0xd28b, &[0, 1, 1, 0x20, 0, 1, 0, 0, 0, 1]),
        tagged("Gigamon", 0x22e5, &[5, 1, 2, 0, 60]),
        tagged("HSR", 0x892f, &[0, 50, 0, 1]),
        tagged("R-tag", 0xf1c1, &[0, 0, 0, 1]),
        tagged("Marvell", 0xdada, &[0; 6]),
        tagged("Ethernet in NSH", 0x894f, &addressed(&nsh(3))),
        ("IP in NSH", ethernet(0x894f, &[&nsh(2)[..], &v6].concat()), V6.into()),
        ("MACsec", ethernet(0x88e5, &[&[0, 0, 0, 0, 0, 1, 8, 0][..], &v4, &[0; 16]].concat()), V4.into()),
        ("MACsec with a channel", ethernet(0x88e5, &[&[0x20; 1][..], &[0; 13], &[8, 0], &v4, &[0; 16]].concat()), V4.into()),
        ("encrypted MACsec", ethernet(0x88e5, &[&[0x0c, 0, 0, 0, 0, 1, 8, 0][..], &v4].concat()), "not_ip".into()),
        ("half a VN-tag", ethernet(0x8926, &[0; 5]), "truncated".into()),
    ]
}

/// As [`tunnels`]. Also IP under a label, which must not be taken for one.
#[rustfmt::skip]
fn pseudowires() -> Vec<(&'static str, Vec<u8>, String, Option<&'static str>)> {
    let [v4, v6] = inner_packets();
    let labelled = |payload: &[u8]| ethernet(0x8847, &labels(2, payload));
    let wire = |name, frame: &[u8], inner| (name, labelled(frame), "not_ip".into(), inner);
    let to = |start: &[u8], ethertype, payload: &[u8]| patched(&ethernet(ethertype, payload), 0, start);
    vec![
        wire("no control word", &to(&ASSIGNED_MACS, IPV4, &v4), Some(V4)),
        wire("a control word", &[&[0, 0, 0, 9][..], &to(&ASSIGNED_MACS, IPV6, &v6)].concat(), Some(V6)),
        wire("the MAC begins with 0", &to(&[0], IPV4, &v4), Some(V4)),
        wire("the MAC begins with 4", &to(&[0x4a, 0, 0x5e], IPV4, &v4), Some(V4)),
        wire("the MAC begins like IPv4 of its length", &to(&[0x45, 0, 0, 54], IPV4, &v4), Some(V4)),
        wire("the MAC begins like IPv6 of its length", &to(&[0x60, 0, 0, 0, 0, 38], 0x8100, &tag(3, IPV6, &v6)), Some(V6)),
        wire("ARP, whose MAC begins with 6", &to(&[0x6a], 0x0806, &patched(&[0; 46], 1, &[1])), None),
        wire("an unknown type, whose MAC begins with 4", &to(&[0x48, 0, 0x5e], 0x88b5, &[0; 46]), None),
        ("IPv4 that reads as Ethernet", labelled(&patched(&v4, 12, &[8, 0, 69, 0])), V4.replace("192.0.2.1", "8.0.69.0"), None),
        ("IPv6 that reads as Ethernet", labelled(&patched(&v6, 12, &[8, 0, 69, 0])), V6.replace("::1", ":800:4500::1"), None),
        ("a wrong checksum", labelled(&patched(&v4, 10, &[1, 2])), V4.into(), None),
        ("cropped by a mirror", labelled(&patched(&v6, 4, &[5, 0])), V6.into(), None),
    ]
}

#[rustfmt::skip]
fn packets() -> Vec<(&'static str, Vec<u8>, String)> {
    let [v4, v6] = inner_packets();
    let (four, six) = (|packet: Vec<u8>| ethernet(IPV4, &packet), |packet: Vec<u8>| ethernet(IPV6, &packet));
    let portless4 = |proto| format!("192.0.2.1:0 > 192.0.2.2:0 {proto}");
    let portless6 = |proto| format!("[2001:db8::1]:0 > [2001:db8::2]:0 {proto}");
    let options = |bytes: &[u8]| patched(&ipv4(1, 2, TCP, &[bytes, &segment()].concat()), 0, &[0x45 + bytes.len() as u8 / 4]);
    let chain = |count| (1..count).fold(extension(TCP, 0, &segment()), |inner, _| extension(60, 0, &inner));
    let fragment = |offset| patched(&extension(TCP, 0, &segment()), 2, &[0, offset]);
    vec![
        ("SCTP", four(ipv4(1, 2, 132, &segment())), V4.replace("tcp", "sctp")),
        ("DCCP", four(ipv4(1, 2, 33, &segment())), V4.replace("tcp", "proto 33")),
        ("UDP-Lite", six(ipv6(1, 2, 136, &segment())), V6.replace("tcp", "proto 136")),
        ("ICMP", four(ipv4(1, 2, 1, &segment())), portless4("icmp")),
        ("AH", six(ipv6(1, 2, 51, &extension(TCP, 0, &segment()))), portless6("proto 51")),
        ("all zeros", four(patched(&ipv4(0, 0, 0, &segment()), 12, &[0; 8])), "0.0.0.0:0 > 0.0.0.0:0 proto 0".into()),
        ("all zeros in IPv6", six(patched(&ipv6(0, 0, 59, &segment()), 8, &[0; 32])), "[::]:0 > [::]:0 proto 59".into()),
        ("options", four(options(&[1; 40])), V4.into()),
        ("a source route", four(options(&[1, 131, 7, 4, 192, 0, 2, 77])), V4.replace(".2:2000", ".77:2000")),
        ("a used source route", four(options(&[1, 131, 7, 8, 192, 0, 2, 77])), V4.into()),
        ("a first fragment", four(patched(&v4, 6, &[0x20, 0])), V4.into()),
        ("a later fragment", four(patched(&v4, 6, &[0, 1])), portless4("tcp")),
        ("a length of zero", four(patched(&v4, 2, &[0, 0])), V4.into()),
        ("padding in place of ports", four(patched(&v4, 2, &[0, 22])), portless4("tcp")),
        ("cut within the ports", four(v4[..23].into()), portless4("tcp")),
        ("cut within the addresses", four(v4[..19].into()), "truncated".into()),
        ("a header of 16 bytes", four(patched(&v4, 0, &[0x44])), "malformed".into()),
        ("a length below the header's", four(patched(&v4, 2, &[0, 19])), "malformed".into()),
        ("the wrong version", four(v6.clone()), "malformed".into()),
        ("extension headers", six(ipv6(1, 2, 0, &extension(43, 1, &extension(TCP, 200, &segment())))), V6.into()),
        ("eight extension headers", six(ipv6(1, 2, 60, &chain(8))), V6.into()),
        ("nine extension headers", six(ipv6(1, 2, 60, &chain(9))), portless6("proto 60")),
        ("a first IPv6 fragment", six(ipv6(1, 2, 44, &fragment(1))), V6.into()),
        ("a later IPv6 fragment", six(ipv6(1, 2, 44, &fragment(8))), portless6("tcp")),
        ("a payload length of zero", six(patched(&v6, 4, &[0, 0])), V6.into()),
        ("cut within IPv6's addresses", six(v6[..39].into()), "truncated".into()),
    ]
}

/// Each has its outer result, and its inner one if that differs.
#[rustfmt::skip]
fn tunnels() -> Vec<(&'static str, Vec<u8>, String, Option<&'static str>)> {
    let [v4, v6] = inner_packets();
    let bridged = ethernet(IPV4, &v4);
    let ip = |name, proto, label: &str, payload: &[u8], inner| {
        (name, ethernet(IPV4, &ipv4(8, 9, proto, payload)), format!("192.0.2.8:0 > 192.0.2.9:0 {label}"), inner)
    };
    let gre = |name, header: &[u8], payload: &[u8], inner| ip(name, 47, "gre", &[header, payload].concat(), inner);
    let udp = |name, port, header: &[u8], payload: &[u8], inner| {
        let frame = ethernet(IPV6, &ipv6(8, 9, UDP, &ports(5, port, &[header, payload].concat())));
        (name, frame, format!("[2001:db8::8]:5 > [2001:db8::9]:{port} udp"), inner)
    };
    let vxlan = [8, 0, 0, 0, 0, 0, 1, 0];
    let erspan3 = |flags: [u8; 2]| [&[0x10, 0, 0x22, 0xeb, 0, 0, 0, 0, 0x20][..], &[0; 9], &flags].concat();
    vec![
        ip("IPv4 in IPv4", 4, "proto 4", &v4, Some(V4)),
        ip("IPv6 in IPv4", 41, "proto 41", &v6, Some(V6)),
        ip("one level only", 4, "proto 4", &ipv4(3, 4, 4, &v4), Some("192.0.2.3:0 > 192.0.2.4:0 proto 4")),
        gre("GRE", &[0, 0, 8, 0], &v4, Some(V4)),
        gre("GRE with every field", &[&[0xb0, 0, 0x86, 0xdd][..], &[0; 12]].concat(), &v6, Some(V6)),
        gre("Ethernet in GRE", &[0, 0, 0x65, 0x58], &bridged, Some(V4)),
        gre("PPTP", &[0x30, 1, 0x88, 0x0b], &v4, None),
        gre("ERSPAN I", &[0, 0, 0x88, 0xbe], &bridged, Some(V4)),
        gre("ERSPAN II", &[&[0x10, 0, 0x88, 0xbe, 0, 0, 0, 0, 0x10][..], &[0; 7]].concat(), &bridged, Some(V4)),
        gre("ERSPAN III", &erspan3([0, 0]), &bridged, Some(V4)),
        gre("ERSPAN III with a subheader", &erspan3([0, 1]), &[&[0; 8][..], &bridged].concat(), Some(V4)),
        gre("ERSPAN III of IP", &erspan3([8, 0]), &v6, Some(V6)),
        udp("VXLAN", 4789, &vxlan, &bridged, Some(V4)),
        udp("VXLAN with an inner tag", 8472, &vxlan, &ethernet(0x8100, &tag(3, IPV6, &v6)), Some(V6)),
        udp("ARP in VXLAN", 4789, &vxlan, &ethernet(0x0806, &[0; 28]), None),
        udp("VXLAN cut short", 4789, &vxlan, &bridged[..30], None),
        udp("another port", 4790, &vxlan, &bridged, None),
        udp("Geneve with an option", 6081, &[1, 0, 0x65, 0x58, 0, 0, 1, 0, 0, 0, 0, 0], &bridged, Some(V4)),
        udp("GTP-U", 2152, &[0x30, 0xff, 0, 60, 0, 0, 0, 1], &v6, Some(V6)),
        udp("GTP-U with an extension", 2152, &[0x34, 0xff, 0, 48, 0, 0, 0, 1, 0, 0, 0, 0x85, 1, 0, 9, 0], &v4, Some(V4)),
        udp("Ethernet in GTP-U", 2152, &[0x30, 0xff, 0, 54, 0, 0, 0, 1], &patched(&bridged, 0, &[0x4a]), Some(V4)),
        udp("TZSP", 37008, &[1, 0, 0, 1, 1], &bridged, Some(V4)),
        udp("TZSP with fields", 37008, &[1, 0, 0, 1, 0, 41, 2, 0, 54, 1], &bridged, Some(V4)),
        udp("a TZSP keepalive", 37008, &[1, 4, 0, 1, 1], &bridged, None),
        udp("L2TP", 1701, &[0, 2, 0, 1, 0, 1, 0xff, 3, 0, 0x21], &v4, Some(V4)),
        udp("L2TP with every field", 1701, &[0x4a, 2, 0, 77, 0, 1, 0, 1, 0, 0, 0, 0, 0, 2, 0, 0, 0x57], &v6, Some(V6)),
        udp("L2TP's control", 1701, &[0xc8, 2, 0, 1, 0, 1, 0, 1, 0, 0, 0, 0, 0, 0x21], &v4, None),
        ("L2TP from a server", ethernet(IPV4, &ipv4(8, 9, UDP, &ports(1701, 50000, &[&[0, 2, 0, 1, 0, 1, 0, 0x21][..], &v4].concat()))),
            "192.0.2.8:1701 > 192.0.2.9:50000 udp".into(), Some(V4)),
        udp("L2TPv3 in UDP", 1701, &[0, 3, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0], &bridged, Some(V4)),
        ip("L2TPv3", 115, "proto 115", &[&[0, 0, 0, 1][..], &bridged].concat(), Some(V4)),
        ip("L2TPv3 with a cookie and a sublayer", 115, "proto 115", &[&[9; 16][..], &bridged].concat(), Some(V4)),
        ip("PPP in L2TPv3", 115, "proto 115", &[&[9; 8][..], &[0xff, 3, 0, 0x57], &v6].concat(), Some(V6)),
        ip("L2TPv3's control", 115, "proto 115", &[&[0; 4][..], &bridged].concat(), None),
        ip("MPLS in IP", 137, "proto 137", &labels(1, &v4), Some(V4)),
        udp("MPLS in UDP", 6635, &[], &labels(2, &v6), Some(V6)),
        udp("a pseudowire in UDP", 6635, &labels(1, &[0; 4]), &patched(&bridged, 0, &ASSIGNED_MACS), Some(V4)),
        udp("a GTP echo", 2152, &[0x30, 1, 0, 0, 0, 0, 0, 1], &v4, None),
    ]
}

/// Frames, each with a view of some details, and the key that it must give.
#[rustfmt::skip]
pub fn details() -> Vec<(Vec<u8>, &'static str, &'static str)> {
    let tcp = |flags: u8| patched(&ports(1000, 2000, &[0; 12]), 12, &[0x50, flags]);
    let (syn4, syn6) = (ipv4(1, 2, TCP, &tcp(0x02)), ipv6(1, 2, TCP, &tcp(0x12)));
    let (four, six) = (|packet: &[u8]| ethernet(IPV4, packet), |packet: &[u8]| ethernet(IPV6, packet));
    let fragment = |offset_and_more| six(&ipv6(1, 2, 44, &patched(&extension(TCP, 0, &tcp(0x02)), 2, &[0, offset_and_more])));
    let tunnel = |port, header: &[u8]| four(&ipv4(8, 9, UDP, &ports(5, port, &[header, &six(&syn6)].concat())));
    vec![
        (four(&syn4), "flags+icmptype+frag+len+ttl+dscp+vni", "flags S icmptype 0 frag no len 40 ttl 64 dscp 0 vni 0"),
        (six(&syn6), "flags+icmptype+frag+len+ttl+dscp+vni", "flags SA icmptype 0 frag no len 60 ttl 64 dscp 0 vni 0"),
        (four(&ipv4(1, 2, TCP, &tcp(0xff))), "flags", "flags FSRPAUEC"),
        (four(&ipv4(1, 2, UDP, &tcp(0xff))), "flags", "flags none"),
        (four(&syn4[..34]), "flags", "flags S"),
        (four(&syn4[..33]), "flags", "flags none"),
        (four(&patched(&syn4, 2, &[0, 33])), "flags+len", "flags none len 33"),
        (four(&patched(&ipv4(1, 2, TCP, &[&[1; 4][..], &tcp(0x04)].concat()), 0, &[0x46])), "flags", "flags R"),
        (six(&ipv6(1, 2, 0, &extension(TCP, 1, &tcp(0x11)))), "flags+len", "flags FA len 76"),
        (four(&ipv4(1, 2, 1, &[8, 0, 0, 0])), "icmptype+proto", "icmp icmptype 8"),
        (four(&ipv4(1, 2, 1, &[11])), "icmptype", "icmptype 11"),
        (six(&ipv6(1, 2, 58, &[135, 0, 0, 0])), "icmptype+proto", "icmp6 icmptype 135"),
        (four(&patched(&ipv4(1, 2, 1, &[8; 8]), 6, &[0, 1])), "icmptype+frag", "icmptype 0 frag later"),
        (four(&patched(&syn4, 6, &[0x40, 0])), "frag", "frag no"),
        (four(&patched(&syn4, 6, &[0x20, 0])), "flags+frag", "flags S frag first"),
        (four(&patched(&syn4, 6, &[0x20, 9])), "flags+frag", "flags none frag later"),
        (fragment(0), "flags+frag", "flags S frag no"),
        (fragment(1), "flags+frag", "flags S frag first"),
        (fragment(8), "flags+frag", "flags none frag later"),
        (four(&patched(&syn4, 2, &[0, 0])), "len", "len 40"),
        (six(&patched(&syn6, 4, &[0, 0])), "len", "len 60"),
        (six(&patched(&syn6, 4, &[0xff, 0xff])), "len", "len 65575"),
        (four(&patched(&patched(&syn4, 1, &[46 << 2 | 3]), 8, &[255])), "ttl+dscp", "ttl 255 dscp 46"),
        (six(&patched(&patched(&syn6, 0, &[0x6b, 0xbf]), 7, &[1])), "ttl+dscp", "ttl 1 dscp 46"),
        (four(&syn4), "smac+dmac+ethertype", "smac 02:00:00:00:00:02 dmac 02:00:00:00:00:01 ethertype 0x0800"),
        (ethernet(0x88a8, &tag(5, 0x8100, &tag(6, IPV6, &syn6))), "vlan+ethertype", "vlan 5 ethertype 0x86dd"),
        (ethernet(0x8847, &labels(1, &syn4)), "src+ethertype", "192.0.2.1 ethertype 0x8847"),
        (ethernet(0x8100, &tag(7, 0x0806, &[0; 28])), "vlan+smac+ethertype", "vlan 7 smac 02:00:00:00:00:02 ethertype 0x0806"),
        (ethernet(0xffff, &[0; 46]), "ethertype", "ethertype 0xffff"),
        (ethernet(38, &[0x42; 46]), "dmac+ethertype", "dmac 02:00:00:00:00:01 ethertype 0x0000"),
        (tunnel(4789, &[8, 0, 0, 0, 1, 2, 3, 0]), "vni+ethertype", "ethertype 0x0800 vni 66051"),
        (tunnel(6081, &[0, 0, 0x65, 0x58, 0xff, 0xff, 0xff, 0]), "vni", "vni 16777215"),
        (tunnel(4790, &[8, 0, 0, 0, 1, 2, 3, 0]), "vni", "vni 0"),
    ]
}

/// A frame's whole key in user space, and why it has no IP packet, if so.
pub fn parse(frame: &[u8], decap: bool) -> (Key, Option<Reason>) {
    let every_field = Field::ALL.map(Field::name).join("+").parse().unwrap();
    Parser::new(&[every_field], decap).frame_key(LinkLayer::Ethernet, frame, frame.len() as u32)
}
